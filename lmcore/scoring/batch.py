"""Sentences as arrays, and the results of scoring them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmcore.arrays import Array, integers, is_resident
from lmcore.errors import InputError

_UINT32 = np.dtype(np.uint32)


def as_ids(values: ArrayLike) -> Array:
    """Word ids as contiguous uint32, refusing any that the cast would change."""
    if type(values) is np.ndarray and values.dtype is _UINT32 and values.strides == (4,):
        return values
    ids = integers(values, "ids")
    if ids.dtype != np.uint32 and ids.size:
        for extreme in (int(ids.min()), int(ids.max())):
            if not 0 <= extreme < 1 << 32:
                raise InputError(f"word id {extreme} is out of range: ids come from `lm.vocab`")
    return np.ascontiguousarray(ids, np.uint32)


def id_error(ids: Array, words: int) -> InputError:
    at = int(np.argmax(ids.reshape(-1) >= words))
    return InputError(
        f"word id {ids.flat[at]} at position {at} is out of range: ids run from 0 to {words - 1}"
    )


@dataclass(frozen=True, eq=False, init=False)
class Batch:
    """Sentence s is the word ids `ids[offsets[s]:offsets[s + 1]]`, without `<s>` or `</s>`."""

    ids: Array  # uint32
    offsets: Array  # int64, from 0 to len(ids)

    def __init__(self, ids: Any, offsets: Any) -> None:
        if not is_resident(ids):
            ids = as_ids(ids)
            offsets = np.ascontiguousarray(integers(offsets, "offsets"), np.int64)
            if not len(offsets) or offsets[0] != 0 or offsets[-1] != len(ids):
                raise InputError(f"offsets must start at 0 and end at the {len(ids):,} ids' end")
            if (offsets[1:] < offsets[:-1]).any():
                raise InputError("offsets must not decrease")
        object.__setattr__(self, "ids", ids)
        object.__setattr__(self, "offsets", offsets)

    @classmethod
    def from_padded(cls, ids: Any, lengths: Any) -> Batch:
        """Sentence s is the first `lengths[s]` ids of row s, whatever follows them.

        Both may be numpy arrays, torch tensors or lists. They are copied to the host.
        """
        rows, lengths = _on_host(ids, "ids"), integers(_on_host(lengths, "lengths"), "lengths")
        if rows.ndim != 2 and (rows.size or len(lengths)):
            raise InputError(
                f"ids must have two dimensions, a row for each sentence, not {rows.ndim}"
            )
        if len(rows) != len(lengths):
            raise InputError(f"there are {len(rows):,} rows of ids but {len(lengths):,} lengths")
        width = rows.shape[-1]
        if len(wrong := lengths[(lengths < 0) | (lengths > width)]):
            raise InputError(f"the length {wrong[0]} does not fit rows of {width:,} ids")
        used = np.arange(width, dtype=np.int64) < lengths[:, None]
        ends = np.cumsum(lengths, dtype=np.int64)
        return cls(rows.reshape(used.shape)[used], np.append(np.int64(0), ends))

    def __len__(self) -> int:
        return len(self.offsets) - 1


def _on_host(values: Any, what: str) -> Array:
    try:
        if hasattr(values, "detach"):  # torch
            values = values.detach().cpu()
        is_cupy = is_resident(values) and hasattr(values, "get")  # the others copy when asked
        return np.asarray(values.get() if is_cupy else values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be an array of integers ({error})") from None


def joined_offsets(parts: Sequence[Array]) -> Array:
    return np.cumsum(np.concatenate([[0], *map(np.diff, parts)]), dtype=np.int64)


class Scores(NamedTuple):
    """Arrays that the request did not ask for are empty."""

    totals: Array  # float64, by sentence
    known_totals: Array  # float64, by sentence, with UNKNOWNS
    unknowns: Array  # int64
    log10: Array  # float32, by token, with TOKENS
    matched: Array  # uint8
    oov: Array  # uint8


@dataclass(frozen=True, eq=False)
class TokenScores:
    """Sentence s has the tokens `offsets[s]:offsets[s + 1]`: its words, then any `</s>`."""

    log10: Array  # float32
    matched: Array  # uint8: the length of the listed n-gram that gave the probability
    oov: Array  # bool: scored as the unknown token
    offsets: Array  # int64


@dataclass(frozen=True, repr=False)
class Perplexity:
    """The sums over a text. Tokens are the words and each `</s>`."""

    log10: float
    log10_without_oov: float
    tokens: int
    oovs: int
    sentences: int

    @classmethod
    def summed(cls, parts: Iterable[tuple[int, Scores]], eos: bool) -> Perplexity:
        """Add up (words, scores) sentence by sentence, so that the blocks' sizes change nothing."""
        log10 = known = 0.0
        tokens = unknowns = sentences = 0
        for words, scores in parts:
            log10 = float(np.cumsum(np.append(log10, scores.totals))[-1])
            known = float(np.cumsum(np.append(known, scores.known_totals))[-1])
            tokens += words + len(scores.totals) * eos
            unknowns += int(scores.unknowns.sum())
            sentences += len(scores.totals)
        return cls(log10, known, tokens, unknowns, sentences)

    def __repr__(self) -> str:
        sums = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"Perplexity(perplexity={self.perplexity!r}, {sums})"

    @property
    def perplexity(self) -> float:
        """10^(-log10 / tokens); NaN if there are no tokens."""
        return perplexity_of(self.log10, self.tokens)

    @property
    def perplexity_without_oov(self) -> float:
        """The same, over the tokens that the model knows."""
        return perplexity_of(self.log10_without_oov, self.tokens - self.oovs)


def perplexity_of(log10: float, tokens: int) -> float:
    """NaN if there are no tokens."""
    try:
        return math.pow(10.0, -log10 / tokens) if tokens else math.nan
    except OverflowError:
        return math.inf
