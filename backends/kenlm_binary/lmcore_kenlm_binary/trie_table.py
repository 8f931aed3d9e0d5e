"""Read every n-gram of a trie file, checking all that opening it did not.

A trie that lists a longer n-gram twice is refused. So is one built with `-b 1`, which holds no
backoff above order 1, if any n-gram depended on one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.errors import InputError
from lmcore.spec import Image
from lmcore.table import MAX_ENTRIES, Links, MissingContext, NgramTable, table_from_links
from lmcore_kenlm_binary.header import damaged
from lmcore_kenlm_binary.layout import TrieLevel
from lmcore_kenlm_binary.trie_file import UNIGRAM, check_pointers, kernels, read_pointers


def read_table(image: Image, levels: list[TrieLevel], vocab: Vocabulary) -> NgramTable:
    """KenLM's blanks are listed like any n-gram: a file does not tell them apart."""
    if max(level.children for level in levels) > MAX_ENTRIES:
        raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; use the file as it is")
    try:
        return table_from_links(vocab, _links(image, levels, len(vocab)))
    except MissingContext as error:
        raise damaged(str(error)) from None


def _links(image: Image, levels: list[TrieLevel], words: int) -> Iterator[Links]:
    unigrams, ids = image["1-grams"].view(UNIGRAM), np.arange(words, dtype=np.uint32)
    values = unigrams["prob"][:words], unigrams["backoff"][:words]
    yield _checked(1, Links(ids, np.zeros_like(ids), *values), words)
    pointers = unigrams["pointer"][: words + 1]
    for n, level in enumerate(levels[1:], 2):
        count = levels[n - 2].children
        check_pointers(n - 1, pointers, count)
        suffix = np.repeat(np.arange(len(pointers) - 1, dtype=np.uint32), np.diff(pointers))
        word, prob, backoff = (np.empty(count, t) for t in (np.uint32, np.float32, np.float32))
        kernels.unpack_values(level, count, word, prob, backoff)
        yield _checked(n, Links(word, suffix, prob, backoff), words)
        if n < len(levels):
            pointers = read_pointers(level, 0, count + 1)


def _checked(n: int, links: Links, words: int) -> Links:
    word, suffix, prob, backoff = links
    if word.max(initial=0) >= words:
        raise damaged(f"a {n}-gram has a word that is not in the vocabulary")
    if ((word[1:] <= word[:-1]) & (suffix[1:] == suffix[:-1])).any():
        raise damaged(f"its {n}-grams are out of order, or its ARPA file listed one twice")
    if not ((prob < np.inf) & (backoff < np.inf)).all():
        raise damaged(f"a {n}-gram has a value that is not a number")
    return links
