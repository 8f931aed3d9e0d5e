"""Read the text once, into a vocabulary and a tape of word ids."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError, counted, shown, warn
from lmcore.kernel import Kernels
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace
from lmcore.text.vocab import Vocabulary, VocabularyBuilder
from lmcore.text.words import as_bytes, split_words
from lmcore.training.layout import EOS, SPECIAL_WORDS
from lmcore.training.word_list import Splitter, WordList, allowed_words

kernels = Kernels("lmcore.training.kernels")

# Measured peaks: the hash table as it doubles, and later the arrays indexed by word.
_BYTES_PER_WORD, _BYTES_PER_LETTER = 128, 3
_BYTES_PER_BYTE_OF_LINE = 13
_WORDS = "the distinct words"


class Corpus(NamedTuple):
    vocab: Vocabulary  # <unk>, <s>, </s>, then words in order of first appearance
    tokens: Tape  # each sentence's words, then </s>
    occurrences: Array  # by word


def read_corpus(space: Workspace, blocks: Iterable[bytes | Array], split: Splitter) -> Corpus:
    builder = VocabularyBuilder()
    builder.add(split_words(" ".join(SPECIAL_WORDS).encode() + b"\n"))
    tape = Tape(space, np.uint32)
    markers = letters = 0
    for block in blocks:
        words_size = _BYTES_PER_WORD * len(builder) + _BYTES_PER_LETTER * letters
        line_size = _BYTES_PER_BYTE_OF_LINE * len(block)
        what = "a long line" if line_size > max(words_size, 1 << 24) else _WORDS
        space.budget.set_aside(words_size + line_size, what)
        if space.kept > 2 * space.quarter:
            tape.spill()
        words, known = split(block), len(builder)
        ids, lines = builder.add(words), len(words.offsets) - 1
        new = 2 * np.flatnonzero(ids >= known)
        if len(new):
            mean = (words.edges[new + 1] - words.edges[new]).mean()
            letters += int(mean * (len(builder) - known))
        tokens = np.empty(len(ids) + lines, np.uint32)
        size = kernels.end_sentences(ids, words.offsets, lines, tokens)
        markers += len(tokens) - size
        tape.append(tokens[:size])
    vocab = builder.finish()
    del builder
    words_size = _BYTES_PER_WORD * len(vocab) + _BYTES_PER_LETTER * len(vocab.spellings)
    space.budget.set_aside(words_size, _WORDS)
    if space.kept > space.quarter:
        tape.spill()
    occurrences = np.zeros(len(vocab), np.int64)
    for tokens in tape:
        kernels.count_words(tokens, len(tokens), occurrences)
    if occurrences[EOS] == len(tape):
        raise InputError("the text has no words, so there is nothing to train on")
    if markers:
        warn(
            f"the text holds <s> or </s> {counted(markers, 'time')}; they were left out, as "
            "training puts its own around each line"
        )
    _check_utf8(vocab)
    return Corpus(vocab, tape, occurrences)


def _check_utf8(vocab: Vocabulary) -> None:
    try:
        str(vocab.spellings.data, "utf-8")
    except UnicodeDecodeError as error:
        first = int(np.searchsorted(vocab.starts, error.start, "right")) - 1
        warn(
            f"the text has words that are not UTF-8, such as {shown(as_bytes(vocab.word(first)))}, "
            "and they were kept as bytes; name its encoding, as in --encoding cp1252"
        )


def kept_words(corpus: Corpus, threshold: int, limit: int | WordList | None) -> Array:
    """The words to list: those within the limit that occur more often than `threshold`."""
    special = len(SPECIAL_WORDS)
    allowed = allowed_words(corpus.vocab, corpus.occurrences, limit, "the text")
    kept = allowed & (corpus.occurrences > threshold)
    if threshold and not kept[special:].any():
        raise InputError(
            f"pruning leaves no words, as none occurs more than {counted(threshold, 'time')}; "
            "give a count for each order, with spaces between, as in --prune 0 1 1 1 1"
        )
    kept[:special] = True
    return kept
