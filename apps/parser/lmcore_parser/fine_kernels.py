"""The fine pass: each queue's spans in turn, with a tile's substates in the lanes.

For one block of rules, A -> B C, the pivots are joined first, and the rules applied only once:

    pairs[y, x] = best or sum over pivots of X[x] * Y[y]
    target[:]   = best or sum over rows of pairs[pick] * weights[row, :]
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I32,
    I64,
    bits_of,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    trailing_zeros,
)
from lmcore_parser import layout as at
from lmcore_parser.chart import (
    AFTER_UNARY,
    Chart,
    Sentence,
    bits_between,
    count_of,
    is_kept,
    link_row,
    members,
    open_chart,
    part,
    pivot_range,
    record_of,
    sentence_of,
    slot_of,
    span_number,
)
from lmcore_parser.lanes import (
    Lanes,
    add_product,
    flush_subnormals,
    larger,
    largest,
    load,
    plus,
    restore_float_mode,
    spread,
    store,
    times,
    where,
)
from lmcore_parser.layout import ADAPTIVE, INSIDE, LANES, LEFT, NO_SCALE, RIGHT, UNARY, VITERBI

NOTHING = -math.inf


class Work(NamedTuple):
    mode: int
    sizes: I32
    pairs: F32
    xs: I64  # the vectors on either side of each pivot
    ys: I64


@inline
def power_of_two(power: int) -> Lanes:
    """Zero below the range of a float32, and infinity above it."""
    return spread(float_from_bits(min(max(power + 127, 0), 255) << 23))


@inline
def best_pairs(values: F32, w: Work, pivots: int, size: int) -> None:
    for first in range(0, size, 4):
        a = b = c = d = spread(NOTHING)
        for pivot in range(pivots):
            x, y = load(values, w.xs[pivot] * LANES), w.ys[pivot] * LANES + first
            a = larger(a, plus(x, spread(values[y])))
            b = larger(b, plus(x, spread(values[y + 1])))
            c = larger(c, plus(x, spread(values[y + 2])))
            d = larger(d, plus(x, spread(values[y + 3])))
        store_four(w.pairs, first, a, b, c, d)


@inline
def summed_pairs(values: F32, scales: I32, w: Work, pivots: int, size: int, scale: int) -> None:
    for first in range(0, size, 4):
        a = b = c = d = spread(0.0)
        for pivot in range(pivots):
            factor = power_of_two(scales[w.xs[pivot]] + scales[w.ys[pivot]] - scale)
            x, y = times(load(values, w.xs[pivot] * LANES), factor), w.ys[pivot] * LANES + first
            a = add_product(a, x, spread(values[y]))
            b = add_product(b, x, spread(values[y + 1]))
            c = add_product(c, x, spread(values[y + 2]))
            d = add_product(d, x, spread(values[y + 3]))
        store_four(w.pairs, first, a, b, c, d)


@inline
def store_four(pairs: F32, first: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(pairs, first * LANES, a)
    store(pairs, (first + 1) * LANES, b)
    store(pairs, (first + 2) * LANES, c)
    store(pairs, (first + 3) * LANES, d)


@inline
def apply_rows(c: Chart, w: Work, block: int, total: Lanes) -> Lanes:
    """Two rows at a time, so that neither waits for the other."""
    first, end = members(c.blocks, block)
    if w.mode == VITERBI:
        other = total
        for row in range(first, end, 2):
            even, odd = spread(w.pairs[c.picks[row]]), spread(w.pairs[c.picks[row + 1]])
            total = larger(total, plus(even, load(c.weights, row * LANES)))
            other = larger(other, plus(odd, load(c.weights, (row + 1) * LANES)))
        return larger(total, other)
    other = spread(0.0)
    for row in range(first, end, 2):
        even, odd = spread(w.pairs[c.picks[row]]), spread(w.pairs[c.picks[row + 1]])
        total = add_product(total, even, load(c.weights, row * LANES))
        other = add_product(other, odd, load(c.weights, (row + 1) * LANES))
    return plus(total, other)


@inline
def raised(total: Lanes, scale: int, needed: int) -> tuple[Lanes, int]:
    higher = max(scale, needed)
    return times(total, power_of_two(scale - higher)), higher


@inline
def join(
    c: Chart, w: Work, pivots: int, y_tile: int, total: Lanes, scale: int
) -> tuple[Lanes, int]:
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


@inline
def binary_step(
    c: Chart, w: Work, s: Sentence, step: int, i: int, j: int, tile: int, total: Lanes, scale: int
) -> tuple[Lanes, int]:
    x_layer = (2 * (step == LEFT) + AFTER_UNARY) * c.slots
    y_layer = (2 * (step == RIGHT) + AFTER_UNARY) * c.slots
    low, high = pivot_range(step, i, j, s.length)
    cluster = step * c.tiles + tile
    for window in range(low >> 6, (high + 63) >> 6):
        allowed = bits_between(low - 64 * window, high - 64 * window)
        from_i, from_j = link_row(s, c.tiles, window, i), link_row(s, c.tiles, window, j)
        for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
            x_tile = i64(c.groups[2 * group])
            reached = c.links[from_i + x_tile] & allowed
            if not reached:
                continue
            for block in range(*members(c.groups, group)):
                y_tile = i64(c.blocks[2 * block])
                bits, pivots = reached & c.links[from_j + y_tile], 0
                while bits:
                    p = 64 * window + trailing_zeros(bits)
                    w.xs[pivots] = x_layer + slot_of(c, s.first_span + span_number(i, p), x_tile)
                    w.ys[pivots] = y_layer + slot_of(c, s.first_span + span_number(p, j), y_tile)
                    bits, pivots = bits & (bits - 1), pivots + 1
                if pivots:
                    total, scale = join(c, w, pivots, y_tile, total, scale)
                    total = apply_rows(c, w, block, total)
    return total, scale


@inline
def unary_step(
    c: Chart, w: Work, side: int, span: int, tile: int, total: Lanes, scale: int
) -> tuple[Lanes, int]:
    cluster = (UNARY + side) * c.tiles + tile
    for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
        if is_kept(c, span, c.groups[2 * group]):
            source = 2 * side * c.slots + slot_of(c, span, c.groups[2 * group])
            scores = load(c.values, source * LANES)
            if w.mode == ADAPTIVE:
                total, scale = raised(total, scale, c.scales[source])
            if w.mode != VITERBI:
                scores = times(scores, power_of_two(c.scales[source] - scale))
            store(w.pairs, 0, scores)
            total = apply_rows(c, w, i64(c.groups[2 * group + 1]), total)
    return total, scale


@inline
def given(mode: int, scores: Lanes, power: int, scale: int) -> tuple[Lanes, int]:
    """Scores that come with their own power of two."""
    if mode == at.PRESET:
        return times(scores, power_of_two(power - scale)), scale
    return scores, power


@inline
def settle(c: Chart, mode: int, vector: int, total: Lanes, scale: int) -> None:
    if mode == ADAPTIVE:
        power = (bits_of(largest(total)) >> 23) - 127
        total = times(total, power_of_two(-power))
        c.scales[vector] = scale + power if power > -127 else NO_SCALE
    store(c.values, vector * LANES, total)


@inline
def score_item(c: Chart, w: Work, grammar: I32, plan: I32, layer: int, item: int) -> None:
    number, i, j, tile = record_of(part(plan, at.ITEMS), item)
    s, side = sentence_of(plan, number), layer >> 1
    span = s.first_span + span_number(i, j)
    vector = layer * c.slots + slot_of(c, span, tile)
    total = spread(NOTHING if w.mode == VITERBI else 0.0)
    scale = i64(c.scales[vector]) if w.mode == at.PRESET else NO_SCALE
    if layer & AFTER_UNARY:
        total, scale = unary_step(c, w, side, span, tile, total, scale)
    elif side == INSIDE and j - i == 1:
        word = part(plan, at.WORDS)[s.first_word + i]
        starts, entries = part(grammar, at.ENTRY_STARTS), part(grammar, at.ENTRIES)
        for entry in range(starts[word], starts[word + 1]):
            if entries[2 * entry] == tile:
                scores = load(c.weights, (count_of(grammar, at.ROWS) + entry) * LANES)
                total, scale = given(w.mode, scores, i64(entries[2 * entry + 1]), scale)
    elif side != INSIDE and j - i == s.length:
        if tile == count_of(grammar, at.ROOT_TILE):
            total, scale = given(w.mode, where(1, spread(1.0), total), 0, scale)
    else:
        for step in range(side, 2 * side + 1):
            total, scale = binary_step(c, w, s, step, i, j, tile, total, scale)
    settle(c, w.mode, vector, total, scale)


@kernel
def fine_pass(
    grammar: I32,
    weights: F32,
    plan: I32,
    links: I64,
    values: F32,
    scales: I32,
    pairs: F32,
    mode: int,
) -> None:
    c = open_chart(grammar, weights, plan, links, values, scales)
    w = Work(mode, part(grammar, at.SIZES), pairs, on_stack(64, np.int64), on_stack(64, np.int64))
    queues, longest = part(plan, at.QUEUES), count_of(plan, at.LONGEST)
    float_mode = flush_subnormals()
    for turn in range(longest if mode == VITERBI else 2 * longest):
        side = turn // longest
        width = turn + 1 if side == INSIDE else 2 * longest - turn
        for layer in range(2 * side, 2 * side + 2):
            for item in range(queues[(width - 1) * c.tiles], queues[width * c.tiles]):
                score_item(c, w, grammar, plan, layer, item)
    restore_float_mode(float_mode)
