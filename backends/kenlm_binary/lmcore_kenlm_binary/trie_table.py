"""Read every n-gram of a trie file, checking all that opening it did not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.spec import Image
from lmcore.spill import Workspace
from lmcore.table import MAX_ENTRIES, Entries, MissingContext, StreamedTable, table_from_entries
from lmcore_kenlm_binary.header import damaged
from lmcore_kenlm_binary.layout import TrieLevel
from lmcore_kenlm_binary.trie_file import UNIGRAM, disordered_pointers, kernels, read_pointers


def read_table(
    space: Workspace, image: Image, levels: list[TrieLevel], vocab: Vocabulary
) -> StreamedTable:
    """KenLM's blanks are listed like any n-gram: a file does not tell them apart."""
    counts = [len(vocab), *(level.children for level in levels[:-1])]
    if max(counts) > MAX_ENTRIES:
        raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; use the file as it is")
    entries = _Reader(space, image["1-grams"].view(UNIGRAM), levels, counts).entries()
    try:
        return table_from_entries(space, vocab, _checked(entries, len(vocab)), counts)
    except MissingContext as error:
        raise damaged(str(error)) from None


class _Reader:
    def __init__(
        self, space: Workspace, unigrams: Array, levels: list[TrieLevel], counts: list[int]
    ) -> None:
        self._space, self._unigrams, self._levels, self._counts = space, unigrams, levels, counts

    def entries(self) -> Iterator[Entries]:
        for some in self._space.steps(self._counts[0]):
            ids = np.arange(some.start, some.stop, dtype=np.uint32)
            prob, backoff = (self._unigrams[name][some].copy() for name in ("prob", "backoff"))
            yield Entries(1, ids, np.zeros_like(ids), prob, backoff)
        for n, level in enumerate(self._levels[1:], 2):
            for first, suffix in self._suffixes(n):
                word, prob, backoff = (np.empty(len(suffix), t) for t in ("u4", "f4", "f4"))
                kernels.unpack_values(level, first, len(suffix), word, prob, backoff)
                yield Entries(n, word, suffix, prob, backoff)

    def _suffixes(self, n: int) -> Iterator[tuple[int, Array]]:
        """For runs of the records of order n, the number of the first, and the parent of each."""
        count, done = self._counts[n - 1], 0
        for parents in self._space.steps(self._counts[n - 2]):
            pointers = self._pointers(n - 1, parents.start, parents.stop + 1)
            if pointers[0] != done or pointers[-1] > count or (pointers[1:] < pointers[:-1]).any():
                raise disordered_pointers(n - 1, count)
            numbers = np.arange(parents.start, parents.stop, dtype=np.uint32)
            for some in self._space.steps(int(pointers[-1]) - done):
                first, end = done + some.start, done + some.stop
                low = int(np.searchsorted(pointers, first, "right")) - 1
                high = int(np.searchsorted(pointers, end))
                sizes = np.diff(pointers[low : high + 1].clip(first, end))
                yield first, np.repeat(numbers[low:high], sizes)
            done = int(pointers[-1])
        if done != count:
            raise disordered_pointers(n - 1, count)

    def _pointers(self, n: int, first: int, end: int) -> Array:
        if n == 1:
            return self._unigrams["pointer"][first:end].copy()
        return read_pointers(self._levels[n - 1], first, end - first)


def _checked(entries: Iterator[Entries], words: int) -> Iterator[Entries]:
    last = 0, 0, 0  # the order, the suffix and the word of the entry before
    for some in entries:
        n, word, suffix, prob, backoff = some
        if word.max() >= words:
            raise damaged(f"a {n}-gram has a word that is not in the vocabulary")
        falls = (word[1:] <= word[:-1]) & (suffix[1:] == suffix[:-1])
        if falls.any() or (n, suffix[0], word[0]) <= last:
            raise damaged(f"its {n}-grams are out of order, or its ARPA file listed one twice")
        if not ((prob < np.inf) & (backoff < np.inf)).all():
            raise damaged(f"a {n}-gram has a value that is not a number")
        last = n, suffix[-1], word[-1]
        yield some
