"""The fine pass: for each width, each labelled queue's spans in turn, by its cluster of rules."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I32,
    I64,
    bits_of,
    i64,
    inline,
    kernel,
    on_stack,
    tail,
    trailing_zeros,
)
from lmcore.kernel.vectors import Vector, bits_to_flags, largest, load, spread, store, where
from lmcore_parser import layout as at
from lmcore_parser.blocks import NOTHING, Work, apply_rows, join, power_of_two, raised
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
from lmcore_parser.float_mode import flush_subnormals, restore_float_mode
from lmcore_parser.layout import ADAPTIVE, INSIDE, LANES, LEFT, NO_SCALE, RIGHT, UNARY, VITERBI


@inline
def live_blocks(c: Chart, cluster: int, from_i: I64, from_j: I64, allowed: int, live: I64) -> int:
    """List the blocks whose operands meet at some pivot. No branch depends on the masks."""
    groups, found, count = live, tail(live, c.tiles + 1), 0
    for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
        groups[count] = group
        count += from_i[c.groups[2 * group]] & allowed != 0
    blocks = 0
    for place in range(count):
        x_tile = i64(c.groups[2 * groups[place]])
        reached = from_i[x_tile] & allowed
        for block in range(*members(c.groups, groups[place])):
            found[blocks] = x_tile << 32 | block
            blocks += reached & from_j[c.blocks[2 * block]] != 0
    return blocks


@inline
def binary_step(
    c: Chart, w: Work, s: Sentence, step: int, i: int, j: int, tile: int, total: Vector, scale: int
) -> tuple[Vector, int]:
    x_layer = (2 * (step == LEFT) + AFTER_UNARY) * c.slots
    y_layer = (2 * (step == RIGHT) + AFTER_UNARY) * c.slots
    low, high = pivot_range(step, i, j, s.length)
    for window in range(low >> 6, (high + 63) >> 6):
        allowed = bits_between(low - 64 * window, high - 64 * window)
        from_i = tail(c.links, link_row(s, c.tiles, window, i))
        from_j = tail(c.links, link_row(s, c.tiles, window, j))
        for place in range(live_blocks(c, step * c.tiles + tile, from_i, from_j, allowed, w.live)):
            x_tile, block = divmod(w.live[c.tiles + 1 + place], 1 << 32)
            y_tile = i64(c.blocks[2 * block])
            bits, pivots = from_i[x_tile] & from_j[y_tile] & allowed, 0
            while bits:
                p = 64 * window + trailing_zeros(bits)
                w.xs[pivots] = x_layer + slot_of(c, s.first_span + span_number(i, p), x_tile)
                w.ys[pivots] = y_layer + slot_of(c, s.first_span + span_number(p, j), y_tile)
                bits, pivots = bits & (bits - 1), pivots + 1
            total, scale = join(c, w, pivots, y_tile, total, scale)
            total = apply_rows(c, w, block, total)
    return total, scale


@inline
def unary_step(
    c: Chart, w: Work, side: int, span: int, tile: int, total: Vector, scale: int
) -> tuple[Vector, int]:
    cluster = (UNARY + side) * c.tiles + tile
    for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
        if is_kept(c, span, c.groups[2 * group]):
            source = 2 * side * c.slots + slot_of(c, span, c.groups[2 * group])
            scores = load(c.values, source * LANES)
            if w.mode == ADAPTIVE:
                total, scale = raised(total, scale, c.scales[source])
            if w.mode != VITERBI:
                scores = scores * power_of_two(c.scales[source] - scale)
            store(w.pairs, 0, scores)
            total = apply_rows(c, w, i64(c.groups[2 * group + 1]), total)
    return total, scale


@inline
def given(mode: int, scores: Vector, power: int, scale: int) -> tuple[Vector, int]:
    """Scores that come with their own power of two."""
    if mode == at.PRESET:
        return scores * power_of_two(power - scale), scale
    return scores, power


@inline
def settle(c: Chart, mode: int, vector: int, total: Vector, scale: int) -> None:
    if mode == ADAPTIVE:
        power = (bits_of(largest(total)) >> 23) - 127
        total = total * power_of_two(-power)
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
            total, scale = given(w.mode, where(bits_to_flags(1), 1.0, total), 0, scale)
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
    live: I64,
    mode: int,
) -> None:
    c = open_chart(grammar, weights, plan, links, values, scales)
    w = Work(
        mode, part(grammar, at.SIZES), pairs, on_stack(64, np.int64), on_stack(64, np.int64), live
    )
    queues, longest = part(plan, at.QUEUES), count_of(plan, at.LONGEST)
    float_mode = flush_subnormals()
    for turn in range(longest if mode == VITERBI else 2 * longest):
        side = turn // longest
        width = turn + 1 if side == INSIDE else 2 * longest - turn
        for layer in range(2 * side, 2 * side + 2):
            for item in range(queues[(width - 1) * c.tiles], queues[width * c.tiles]):
                score_item(c, w, grammar, plan, layer, item)
    restore_float_mode(float_mode)
