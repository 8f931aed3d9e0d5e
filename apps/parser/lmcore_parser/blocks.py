"""The arithmetic of one block of rules, A -> B C, with a tile's substates in the lanes.

The pivots are joined first, so that the rules are applied only once:

    pairs[y, x] = best or sum over pivots of X[x] * Y[y]
    target[:]   = best or sum over rows of pairs[pick] * weights[row, :]
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lmcore.kernel.ops import (
    F32,
    I32,
    I64,
    float_from_bits,
    inline,
)
from lmcore.kernel.vectors import Vector, add_product, larger, load, spread, store
from lmcore_parser.chart import Chart, members
from lmcore_parser.layout import ADAPTIVE, LANES, VITERBI

NOTHING = -math.inf


class Work(NamedTuple):
    mode: int
    sizes: I32
    pairs: F32
    xs: I64  # the vectors on either side of each pivot
    ys: I64
    live: I64  # room for a cluster's groups, then for its blocks


@inline
def power_of_two(power: int) -> Vector:
    """Zero below the range of a float32, and infinity above it."""
    return spread(float_from_bits(min(max(power + 127, 0), 255) << 23))


@inline
def best_pairs(values: F32, w: Work, pivots: int, size: int) -> None:
    for first in range(0, size, 4):
        a = b = c = d = spread(NOTHING)
        for pivot in range(pivots):
            x, y = load(values, w.xs[pivot] * LANES), w.ys[pivot] * LANES + first
            a = larger(a, x + values[y])
            b = larger(b, x + values[y + 1])
            c = larger(c, x + values[y + 2])
            d = larger(d, x + values[y + 3])
        store_four(w.pairs, first, a, b, c, d)


@inline
def summed_pairs(values: F32, scales: I32, w: Work, pivots: int, size: int, scale: int) -> None:
    for first in range(0, size, 4):
        a = b = c = d = spread(0.0)
        for pivot in range(pivots):
            factor = power_of_two(scales[w.xs[pivot]] + scales[w.ys[pivot]] - scale)
            x, y = load(values, w.xs[pivot] * LANES) * factor, w.ys[pivot] * LANES + first
            a = add_product(a, x, spread(values[y]))
            b = add_product(b, x, spread(values[y + 1]))
            c = add_product(c, x, spread(values[y + 2]))
            d = add_product(d, x, spread(values[y + 3]))
        store_four(w.pairs, first, a, b, c, d)


@inline
def store_four(pairs: F32, first: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(pairs, first * LANES, a)
    store(pairs, (first + 1) * LANES, b)
    store(pairs, (first + 2) * LANES, c)
    store(pairs, (first + 3) * LANES, d)


@inline
def apply_rows(c: Chart, w: Work, block: int, total: Vector) -> Vector:
    """Two rows at a time, so that neither waits for the other."""
    first, end = members(c.blocks, block)
    if w.mode == VITERBI:
        other = total
        for row in range(first, end, 2):
            even, odd = spread(w.pairs[c.picks[row]]), spread(w.pairs[c.picks[row + 1]])
            total = larger(total, even + load(c.weights, row * LANES))
            other = larger(other, odd + load(c.weights, (row + 1) * LANES))
        return larger(total, other)
    other = spread(0.0)
    for row in range(first, end, 2):
        even, odd = spread(w.pairs[c.picks[row]]), spread(w.pairs[c.picks[row + 1]])
        total = add_product(total, even, load(c.weights, row * LANES))
        other = add_product(other, odd, load(c.weights, (row + 1) * LANES))
    return total + other


@inline
def raised(total: Vector, scale: int, needed: int) -> tuple[Vector, int]:
    higher = max(scale, needed)
    return total * power_of_two(scale - higher), higher


@inline
def join(
    c: Chart, w: Work, pivots: int, y_tile: int, total: Vector, scale: int
) -> tuple[Vector, int]:
    if w.mode == VITERBI:
        best_pairs(c.values, w, pivots, w.sizes[y_tile])
        return total, scale
    if w.mode == ADAPTIVE:
        needed = scale
        for pivot in range(pivots):
            needed = max(needed, c.scales[w.xs[pivot]] + c.scales[w.ys[pivot]])
        total, scale = raised(total, scale, needed)
    summed_pairs(c.values, c.scales, w, pivots, w.sizes[y_tile], scale)
    return total, scale
