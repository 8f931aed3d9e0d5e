"""Say where each token's score came from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.scoring.scorer import Request
from lmcore.scoring.text import Scored
from lmcore.states.walker import Walker

_STEP = 1 << 14  # tokens that are Python objects at once
_BOS, _EOS = -2, -1


class Explained(NamedTuple):
    word: str
    log10: float
    matched: int
    oov: bool
    ngram: str  # the longest listed one, in the model's words
    prob: float  # that n-gram's own
    backoffs: list[dict[str, Any]]  # each context and its log10, unless 0, in the order paid


def _marked(scored: Scored, bos: bool, eos: bool) -> tuple[Array, Array]:
    """Every token with the markers put in: its word number, and its place in its sentence."""
    sizes = np.diff(scored.words.offsets) + bos + eos
    ends = np.cumsum(sizes)
    places = np.arange(ends[-1]) - np.repeat(ends - sizes, sizes)
    numbers = np.zeros(len(places), np.int32)
    if bos:
        numbers[ends - sizes] = _BOS
    if eos:
        numbers[ends - 1] = _EOS
    numbers[numbers == 0] = np.arange(len(scored.ids), dtype=np.int32)
    return numbers, places


def _spelling(scored: Scored, number: int) -> str:
    if number < 0:
        return "<s>" if number == _BOS else "</s>"
    return scored.words.word(number).decode("utf-8", "surrogateescape")


def _shortest(values: Array) -> list[Any]:
    """float32 values as the floats that print with the fewest digits."""
    return list(values.astype(str).astype(np.float64).tolist())


def explained(walker: Walker, scored: Scored, request: Request) -> Iterator[Explained]:
    """One for each token of a block that was scored in full detail."""
    vocab, order = walker.vocab, walker.order
    bos = vocab.bos if request.bos else None
    numbers, places = _marked(scored, bos is not None, request.eos)
    ids = np.append(scored.ids, np.array([bos or 0, vocab.eos], np.uint32))[numbers]
    unknown = "<unk>" if "<unk>" in vocab else "<UNK>"
    before: list[float] = []  # the backoffs of the previous token's suffixes
    done = 0
    for start in range(0, len(ids), _STEP):
        some = np.arange(start, min(start + _STEP, len(ids)))
        lengths = np.minimum(places[some] + 1, order).astype(np.uint8)
        found = walker.step(ids[np.maximum(some[:, None] - np.arange(order), 0)], lengths)
        near = slice(max(0, start - order), start + _STEP)
        spellings = [_spelling(scored, number) for number in numbers[near].tolist()]
        pairs = zip(ids[near].tolist(), spellings, strict=True)
        listed = [unknown if word == vocab.unknown else spelling for word, spelling in pairs]
        has_score = numbers[some] != _BOS
        these = slice(done, done := done + int(has_score.sum()))
        scores = zip(
            _shortest(scored.scores.log10[these]), scored.scores.oov[these].tolist(), strict=True
        )
        columns = (c.tolist() for c in (some - near.start, has_score, lengths, found.matched))
        values = _shortest(found.prob), _shortest(found.backoffs)
        for at, shown, length, matched, prob, backoffs in zip(*columns, *values, strict=True):
            if shown:
                paid = [
                    {"context": " ".join(listed[at - k : at]), "log10": before[k - 1]}
                    for k in range(matched, length)
                    if before[k - 1]
                ]
                log10, oov = next(scores)
                ngram = " ".join(listed[at + 1 - matched : at + 1])
                yield Explained(spellings[at], log10, matched, bool(oov), ngram, prob, paid)
            before = backoffs
