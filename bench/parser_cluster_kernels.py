"""The paper's fine pass for one cluster: compiled rules on sixteen items (i, k, j) at a time.

test_parser.py races it against the parser's own.
"""

from __future__ import annotations

import math

from lmcore.kernel.ops import F32, I32, I64, call, i64, inline, kernel, tail, trailing_zeros
from lmcore.kernel.vectors import store
from lmcore_parser import layout as at
from lmcore_parser.chart import (
    Chart,
    count_of,
    open_chart,
    part,
    record_of,
    sentence_of,
    slot_of,
    span_number,
)
from lmcore_parser.layout import LANES


@inline
def is_alive(c: Chart, span: int) -> bool:
    return c.ranks[span * c.keep_words] < c.ranks[(span + 1) * c.keep_words]


@inline
def gather(c: Chart, span: int, sizes: I32, firsts: I32, operands: F32, lane: int) -> None:
    vector = c.slots + c.ranks[span * c.keep_words]
    for word in range(c.keep_words):
        bits = c.keep[span * c.keep_words + word] & 0xFFFFFFFF
        while bits:
            tile = 32 * word + trailing_zeros(bits)
            column = tail(operands, i64(firsts[tile]) * LANES + lane)
            for substate in range(sizes[tile]):
                column[substate * LANES] = c.values[vector * LANES + substate]
            bits, vector = bits & (bits - 1), vector + 1


@inline
def flush(
    c: Chart, function: int, weights: F32, scratch: F32, symbols: int, slots: I64, count: int
) -> None:
    best = tail(scratch, 2 * symbols * LANES)
    call(function, (scratch, tail(scratch, symbols * LANES), best, weights))
    for lane in range(count):
        for substate in range(LANES):
            place = slots[lane] * LANES + substate
            c.values[place] = max(c.values[place], best[substate * LANES + lane])
    for symbol in range(2 * symbols + LANES):
        store(scratch, symbol * LANES, -math.inf)


@kernel
def compiled_pass(
    grammar: I32,
    weights: F32,
    plan: I32,
    links: I64,
    values: F32,
    scales: I32,
    function: int,
    firsts: I32,
    symbols: int,
    scratch: F32,
    slots: I64,
) -> None:
    """`weights` are the cluster's, and `scratch` starts as -inf."""
    c = open_chart(grammar, weights, plan, links, values, scales)
    queues, sizes = part(plan, at.QUEUES), part(grammar, at.SIZES)
    for width in range(2, count_of(plan, at.LONGEST) + 1):
        count = 0
        for item in range(queues[(width - 1) * c.tiles], queues[width * c.tiles]):
            number, i, j, tile = record_of(part(plan, at.ITEMS), item)
            first = sentence_of(plan, number).first_span
            slot = slot_of(c, first + span_number(i, j), tile)
            store(values, slot * LANES, -math.inf)
            for k in range(i + 1, j):
                left, right = first + span_number(i, k), first + span_number(k, j)
                if is_alive(c, left) and is_alive(c, right):
                    gather(c, left, sizes, firsts, scratch, count)
                    gather(c, right, sizes, firsts, tail(scratch, symbols * LANES), count)
                    slots[count], count = slot, count + 1
                    if count == LANES:
                        flush(c, function, weights, scratch, symbols, slots, count)
                        count = 0
        if count:
            flush(c, function, weights, scratch, symbols, slots, count)
