"""Read the text once, into a vocabulary and a tape of word ids."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError, counted, shown, warn
from lmcore.kernel import Kernels
from lmcore.text.vocab import ABSENT, Vocabulary, VocabularyBuilder, word_ids, word_starts
from lmcore.text.words import as_bytes, split_words
from lmcore.training.layout import EOS, SPECIAL_WORDS
from lmcore.training.workspace import Tape, Workspace

kernels = Kernels("lmcore.training.kernels")

# Measured peaks: the hash table as it doubles, and later the arrays indexed by word.
_BYTES_PER_WORD, _BYTES_PER_LETTER = 128, 3
_BYTES_PER_BYTE_OF_LINE = 13
_WORDS = "the distinct words"


class Corpus(NamedTuple):
    vocab: Vocabulary  # <unk>, <s>, </s>, then words in order of first appearance
    tokens: Tape  # each sentence's words, then </s>
    occurrences: Array  # by word


def read_corpus(space: Workspace, blocks: Iterable[bytes | Array]) -> Corpus:
    builder = VocabularyBuilder()
    builder.add(split_words(" ".join(SPECIAL_WORDS).encode() + b"\n"))
    tape = Tape(space, np.uint32)
    markers = letters = 0
    for number, block in enumerate(blocks):
        if number == 0 and re.match(rb'\{\s*"[^\n]*"\s*:[^\n]*\}\s*\n', bytes(block[: 1 << 16])):
            warn("the text looks like JSON Lines, and is learnt as it is; take its text out first")
        words_size = _BYTES_PER_WORD * len(builder) + _BYTES_PER_LETTER * letters
        line_size = _BYTES_PER_BYTE_OF_LINE * len(block)
        what = "a long line" if line_size > max(words_size, 1 << 24) else _WORDS
        space.budget.set_aside(words_size + line_size, what)
        if space.kept > 2 * space.quarter:
            tape.spill()
        words, known = split_words(block), len(builder)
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
        first = int(np.searchsorted(word_starts(vocab), error.start, "right")) - 1
        warn(
            f"the text has words that are not UTF-8, such as {shown(as_bytes(vocab.word(first)))}, "
            "and they were kept as bytes; name its encoding, as in --encoding cp1252"
        )


def kept_words(
    corpus: Corpus, threshold: int, limit: int | Iterable[bytes | Array] | None
) -> Array:
    """Which words the model lists. `limit` is their greatest number, or blocks that name them."""
    special = len(SPECIAL_WORDS)
    allowed = np.full(len(corpus.vocab), limit is None)
    if isinstance(limit, int):
        allowed[special + np.argsort(-corpus.occurrences[special:], kind="stable")[:limit]] = True
    elif limit is not None:
        vocab = Vocabulary(corpus.vocab.spellings)  # a copy, whose hash table goes with it
        for block in limit:
            ids = word_ids(vocab, split_words(block), ABSENT)
            allowed[ids[ids != ABSENT]] = True
        if not allowed[special:].any():
            raise InputError(
                "no word of the vocabulary is in the text; check its case and encoding"
            )
    allowed &= corpus.occurrences > threshold
    allowed[:special] = True
    return allowed


def only(vocab: Vocabulary, kept: Array) -> Vocabulary:
    if kept.all():
        return vocab
    starts = word_starts(vocab)
    return Vocabulary(vocab.spellings[: starts[-1]][np.repeat(kept, np.diff(starts))])
