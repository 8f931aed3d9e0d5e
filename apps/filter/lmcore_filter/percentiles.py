"""Exact percentiles of stored perplexities, in constant memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from lmcore.arrays import Array

_DIGIT_BITS = 16
_CHUNK_SIZE = 1 << 22


def percentile_bounds(
    files: Sequence[Path], count: int, low: Fraction, high: Fraction
) -> tuple[float, float]:
    """The least and greatest perplexity whose percentile p has low <= p < high.

    A document's percentile is the share of all `count` that have a lower perplexity. So equal
    documents share a fate, and ranges that meet neither overlap nor leave a gap.
    """
    least, most = 0.0, math.inf
    if count and low:
        least = math.nextafter(_ranked(files, math.ceil(low * count / 100)), math.inf)
    if count and high < 100:
        most = _ranked(files, math.ceil(high * count / 100))
    return least, most


def _ranked(files: Sequence[Path], rank: int) -> float:
    """The rank-th lowest, from 1, found a digit at a time: positive floats sort as their bits."""
    prefix, mask = 0, (1 << _DIGIT_BITS) - 1
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        counts = np.zeros(mask + 1, np.int64)
        for scores in _chunks(files):
            leading = scores[~np.isnan(scores)].view(np.int64) >> shift
            found = np.bincount(leading[leading >> _DIGIT_BITS == prefix] & mask)
            counts[: len(found)] += found
        digit = int(np.searchsorted(np.cumsum(counts), rank))
        prefix, rank = prefix << _DIGIT_BITS | digit, rank - int(counts[:digit].sum())
    return float(np.int64(prefix).view(np.float64))


def _chunks(files: Sequence[Path]) -> Iterator[Array]:
    for path in files:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_SIZE):
                yield np.frombuffer(chunk, np.float64)
