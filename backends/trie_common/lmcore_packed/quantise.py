"""Round a column of values to a few bins.

The squared error is least when the density of bins is the cube root of the density of values.
So each gap between neighbouring values weighs `cbrt(count * gap^2)`, and bins take equal weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Tape, Workspace, whole
from lmcore.table import TINY
from lmcore.threads import ordered_map
from lmcore_packed.codebook import is_special
from lmcore_packed.directory import directory_of, kernels
from lmcore_packed.tally import Reader, tallies

FAR = 64  # no bin has values on both sides of -FAR or of FAR

CHUNK = 1 << 15  # distinct values summed at once: a constant, so that no bound changes a sum

_SIGN = np.uint32(1 << 31)


class Quantised(NamedTuple):
    read: Reader
    encodings: Array  # the distinct ones, from the least up


def quantised(space: Workspace, read: Reader, count: int, bits: int) -> Quantised:
    """Each value as the mean of its bin. Special values stay, and no other becomes zero.

    There are at most 2^bits distinct results, unless special and far values would then leave the
    rest fewer than two bins.
    """
    distinct, counts, specials = _distinct_values(space, read, count)
    bins = (1 << bits) - len(specials)
    if len(distinct) <= max(bins, 2):
        counts.discard()
        return Quantised(read, _encodings(whole(distinct), specials))
    firsts = _bin_firsts(space, distinct, counts, bins)
    means, borders = _means(distinct, counts, firsts), _sort_keys(distinct.take(firsts[1:]))
    distinct.discard()
    counts.discard()
    directory = directory_of(borders)

    def rounded(some: slice) -> Array:
        values = read(some)
        results = np.empty_like(values)
        kernels.round_to_bins(directory, means, values, len(values), results)
        return results

    return Quantised(rounded, _encodings(means, specials))


def _sort_keys(values: Array) -> Array:
    """uint32s that are in the order of the values, and tell all encodings apart."""
    return values.view(np.uint32) ^ ((values.view(np.int32) >> 31).view(np.uint32) | _SIGN)


def _values_of(keys: Array) -> Array:
    return (keys ^ ((~keys.view(np.int32) >> 31).view(np.uint32) | _SIGN)).view(np.float32)


def _encodings(plain: Array, specials: Array) -> Array:
    return _sorted_set(np.append(plain, specials).view(np.uint32))


def _sorted_set(items: Array) -> Array:
    """As `np.unique`, which hashes, and so takes several times as long and as much memory."""
    items = np.sort(items)
    return np.append(items[:1], items[1:][items[1:] != items[:-1]])


def _distinct_values(space: Workspace, read: Reader, count: int) -> tuple[Tape, Tape, Array]:
    """The plain values from the least up, how often each occurs, and the special values."""
    distinct, counts = Tape(space, np.float32), Tape(space, np.uint32)
    specials = [np.empty(0, np.float32)]
    for tally in tallies(space, lambda some: _sort_keys(read(some)), count):
        values, occurrences = _values_of(tally.keys), tally.counts
        if (special := is_special(values)).any():
            specials.append(values[special])
            values, occurrences = values[~special], occurrences[~special]
        distinct.append(values)
        counts.append(occurrences)
    return distinct, counts, np.concatenate(specials)


def _chunks(count: int) -> list[slice]:
    return [slice(start, min(start + CHUNK, count)) for start in range(0, count, CHUNK)]


class _Gaps:
    """Gap i follows distinct value i. One that is cut ends a bin, and then weighs nothing."""

    def __init__(self, space: Workspace, distinct: Tape, counts: Tape) -> None:
        def weighed(chunk: slice) -> tuple[Array, Array]:
            values, often = (tape[chunk.start : chunk.stop + 1] for tape in (distinct, counts))
            weights = np.diff(values.astype(np.float64))
            weights *= weights
            weights *= np.add(often[:-1], often[1:], dtype=np.float64)
            nearest = np.searchsorted(values, np.array([-FAR, FAR], np.float32))
            far = nearest[(nearest > 0) & (nearest < len(values))] - 1
            return np.cbrt(weights, out=weights), far

        self._chunks = _chunks(len(distinct) - 1)
        self.weights = Tape(space, np.float64, expected=len(distinct) - 1)
        self._cuts: list[Array] = []  # for each chunk, counted from its start
        for weights, far in ordered_map(weighed, self._chunks, space.threads):
            self.weights.append(weights)
            self._cuts.append(_sorted_set(far))
        self._sums, self._heaviest = np.empty((2, len(self._chunks)))
        for index in range(len(self._chunks)):
            self._sum_up(index)

    @property
    def cuts(self) -> Array:
        pairs = zip(self._chunks, self._cuts, strict=True)
        return np.concatenate([chunk.start + cuts for chunk, cuts in pairs])

    @property
    def total(self) -> float:
        return float(self._sums.sum())

    def cut_heavier_than(self, share: float, most: int) -> int:
        """Cut the first such gaps, and return how many those were."""
        left = most
        for index in np.flatnonzero(self._heaviest > share).tolist():
            heavy = np.flatnonzero(self._uncut(index) > share)[:left]
            self._cuts[index] = np.append(self._cuts[index], heavy)
            self._sum_up(index)
            left -= len(heavy)
        return most - left

    def reaching(self, totals: Array) -> Iterator[Array]:
        """The gaps at which the running weight reaches each of these, which rise."""
        before = 0.0
        for index, chunk in enumerate(self._chunks):
            running = self._uncut(index)
            running[0] += before
            before = np.cumsum(running, out=running)[-1]
            reached, totals = np.split(totals, [np.searchsorted(totals, before, "right")])
            yield chunk.start + np.searchsorted(running, reached)

    def _uncut(self, index: int) -> Array:
        weights = self.weights[self._chunks[index]].copy()
        weights[self._cuts[index]] = 0
        return weights

    def _sum_up(self, index: int) -> None:
        weights = self._uncut(index)
        self._sums[index], self._heaviest[index] = weights.sum(), weights.max()


def _bin_firsts(space: Workspace, distinct: Tape, counts: Tape, bins: int) -> Array:
    """The index of each bin's least value."""
    gaps = _Gaps(space, distinct, counts)
    left = max(bins - len(gaps.cuts), 2)
    # A gap that outweighs a bin needs just one cut, and the other gaps share the bins left.
    while heavy := gaps.cut_heavier_than(gaps.total / left, left - 1):
        left -= heavy
    share = gaps.total / left
    even = gaps.reaching(share * np.arange(1, left)) if share else ()
    firsts = _sorted_set(np.concatenate([[-1], gaps.cuts, *even])) + 1
    gaps.weights.discard()
    return firsts


def _means(distinct: Tape, counts: Tape, firsts: Array) -> Array:
    sums, sizes = np.zeros((2, len(firsts)))
    for chunk in _chunks(len(distinct)):
        bins = slice(firsts.searchsorted(chunk.start, "right") - 1, firsts.searchsorted(chunk.stop))
        starts, often = np.maximum(firsts[bins] - chunk.start, 0), counts[chunk].astype(np.float64)
        sums[bins] += np.add.reduceat(distinct[chunk] * often, starts)
        sizes[bins] += np.add.reduceat(often, starts)
    means = (sums / sizes).astype(np.float32)
    return np.copysign(np.maximum(np.abs(means), TINY), means)
