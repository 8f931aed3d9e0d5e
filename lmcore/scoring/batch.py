"""Sentences as arrays, and the results of scoring them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmcore.arrays import Array
from lmcore.errors import InputError

_UINT32 = np.dtype(np.uint32)


def integers(values: ArrayLike, what: str) -> Array:
    """A user's one-dimensional array of whole numbers."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be an array of integers ({error})") from None
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            f"{what} must be a one-dimensional array of integers, "
            f"not {array.ndim}-dimensional {array.dtype}"
        )
    return array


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


def is_resident(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__")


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

    def __len__(self) -> int:
        return len(self.offsets) - 1


def joined(arrays: Sequence[Array], dtype: type) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0, dtype), *arrays])


def joined_offsets(parts: Sequence[Array]) -> Array:
    return np.cumsum(np.concatenate([[0], *map(np.diff, parts)]), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class TokenScores:
    """Sentence s has the tokens `offsets[s]:offsets[s + 1]`: its words, then any `</s>`."""

    log10: Array  # float32
    matched: Array  # uint8: the length of the listed n-gram that gave the probability
    oov: Array  # bool: scored as the unknown token
    offsets: Array  # int64


@dataclass(frozen=True)
class Perplexity:
    """The sums over a text. Tokens are the words and each `</s>`."""

    log10: float
    log10_without_oov: float
    tokens: int
    oovs: int
    sentences: int

    @property
    def perplexity(self) -> float:
        return perplexity_of(self.log10, self.tokens)

    @property
    def perplexity_without_oov(self) -> float:
        return perplexity_of(self.log10_without_oov, self.tokens - self.oovs)


def perplexity_of(log10: float, tokens: int) -> float:
    """NaN if there are no tokens."""
    try:
        return math.pow(10.0, -log10 / tokens) if tokens else math.nan
    except OverflowError:
        return math.inf
