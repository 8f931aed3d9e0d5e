"""Say where each token's score came from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.scoring.scorer import Request
from lmcore.scoring.text import Scored
from lmcore.states.walker import Walker

_STEP = 1 << 14


class Explained(NamedTuple):
    word: str
    log10: float
    matched: int
    oov: bool
    ngram: str  # the longest listed one, in the model's words
    prob: float  # that n-gram's own
    backoffs: list[dict[str, Any]]  # each context and its log10, unless 0, in the order paid


def _marked(scored: Scored, walker: Walker, request: Request) -> tuple[Array, list[str], Array]:
    """Every token with the sentence markers put in: its id, spelling and place in its sentence."""
    bos = walker.vocab.bos if request.bos else None
    sizes = np.diff(scored.words.offsets) + (bos is not None) + request.eos
    ends = np.cumsum(sizes)
    places = np.arange(ends[-1]) - np.repeat(ends - sizes, sizes)
    ids, spellings = np.empty(len(places), np.uint32), np.empty(len(places), object)
    is_word = np.ones(len(places), bool)
    if bos is not None:
        ids[ends - sizes], spellings[ends - sizes], is_word[ends - sizes] = bos, "<s>", False
    if request.eos:
        ids[ends - 1], spellings[ends - 1], is_word[ends - 1] = walker.vocab.eos, "</s>", False
    ids[is_word] = scored.ids
    words = map(scored.words.word, range(len(scored.ids)))
    spellings[is_word] = np.array([w.decode("utf-8", "surrogateescape") for w in words], object)
    return ids, spellings.tolist(), places


def _shortest(values: Array) -> list[Any]:
    """float32 values as the floats that print with the fewest digits."""
    return list(values.astype(str).astype(np.float64).tolist())


def explained(walker: Walker, scored: Scored, request: Request) -> Iterator[Explained]:
    """One for each token of a block that was scored in full detail."""
    vocab, order = walker.vocab, walker.order
    ids, spellings, places = _marked(scored, walker, request)
    unknown = "<unk>" if "<unk>" in vocab else "<UNK>"
    listed = [unknown if i == vocab.unknown else s for i, s in zip(ids, spellings, strict=True)]
    skips_first = request.bos and vocab.bos is not None
    scores = zip(_shortest(scored.scores.log10), scored.scores.oov.tolist(), strict=True)
    before: list[float] = []  # the backoffs of the previous token's suffixes
    for start in range(0, len(ids), _STEP):
        some = np.arange(start, min(start + _STEP, len(ids)))
        lengths = np.minimum(places[some] + 1, order).astype(np.uint8)
        found = walker.step(ids[np.maximum(some[:, None] - np.arange(order), 0)], lengths)
        columns = some.tolist(), lengths.tolist(), found.matched.tolist()
        values = _shortest(found.prob), _shortest(found.backoffs)
        for at, length, matched, prob, backoffs in zip(*columns, *values, strict=True):
            if places[at] or not skips_first:
                paid = [
                    {"context": " ".join(listed[at - k : at]), "log10": before[k - 1]}
                    for k in range(matched, length)
                    if before[k - 1]
                ]
                log10, oov = next(scores)
                ngram = " ".join(listed[at + 1 - matched : at + 1])
                yield Explained(spellings[at], log10, matched, bool(oov), ngram, prob, paid)
            before = backoffs
