"""Look up the suffixes of rows of words: many rows as a window, and a few one by one."""

from __future__ import annotations

import numpy as np

from lmcore.kernel import vectors as v
from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    choose,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    shift_right,
    tail,
    trailing_zeros,
)
from lmcore_probing.buckets import find, home_bucket, key_mask, left_bit, table_of, top_prob
from lmcore_probing.layout import FILTER_BITS, KEEPS, ORDER, WORD_BITS
from lmcore_probing.window import (
    MEMORY,
    WINDOW,
    Window,
    aim,
    look_up,
    read_unigrams,
    sizes_for,
    window_in,
)

FEW = 4


@inline
def step_row(context: I64, row: U32, length: int, backoffs: F32) -> tuple[float, int, int]:
    """The row's probability, matched length and kept length."""
    unigrams, slot, filter_bits = table_of(context, 1)[0], i64(row[0]), context[FILTER_BITS]
    entry, value = unigrams[2 * slot], unigrams[2 * slot + 1]
    prob, matched, kept = float_from_bits(value), 1, int(entry & KEEPS != 0)
    backoffs[0] = float_from_bits(value >> 32)
    for n in range(2, length + 1):
        left, marks, top = i64(row[n - 1]), shift_right(entry, 32), n == context[ORDER]
        if not marks & i64(left_bit(left, filter_bits)):
            break
        (table, buckets), key = table_of(context, n), slot << context[WORD_BITS] | left
        home = home_bucket(slot, left, marks, buckets)
        bucket, lanes = find(table, buckets, home, key, key_mask(filter_bits), top)
        if not lanes:
            break
        if top:
            here = top_prob(table, bucket, lanes)
        else:
            lane = trailing_zeros(lanes)
            slot, entry, value = (
                4 * bucket + lane,
                table[8 * bucket + lane],
                table[8 * bucket + 4 + lane],
            )
            here, backoffs[n - 1] = float_from_bits(value), float_from_bits(value >> 32)
            kept = choose(entry & KEEPS != 0, n, kept)
        if here == here:
            prob, matched = here, n
    return prob, matched, kept


@inline
def step_window(
    context: I64, rows: U32, lengths: U8, count: int, backoffs: F32, kept: U8, w: Window
) -> None:
    order, span, column = context[ORDER], count + v.WIDTH - 1 & -v.WIDTH, w.word
    sizes, longest_kept = on_stack(WINDOW, np.uint32), on_stack(WINDOW, np.uint32)
    v.store(sizes, span - v.WIDTH, 0)
    for i in range(count):
        column[i] = rows[i * order]
    for i in range(count):
        sizes[i], longest_kept[i] = lengths[i], 0
    read_unigrams(context, column, count, span, w)
    for n in range(1, order):
        for i in range(count):
            backoffs[i * order + n - 1], column[i] = (w.backoff[i], rows[i * order + n])
        table_sizes, size = sizes_for(context, n + 1), 0
        for i in range(0, span, v.WIDTH):
            keeps = v.load(w.marks, i) & KEEPS >> 32 != 0
            v.store(longest_kept, i, v.where(keeps, n, v.load(longest_kept, i)))
            size = aim(table_sizes, i, v.load(column, i), v.load(sizes, i) > n, size, w)
        if size == 0:
            break
        look_up(context, n + 1, size, span, w)
    for i in range(count):
        kept[i] = longest_kept[i]


@kernel
def step(
    context: I64,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order, w = context[ORDER], window_in(on_stack(MEMORY, np.int64))
    for place in range(count * order):
        backoffs[place] = 0
    if count <= FEW:
        for r in range(count):
            found = step_row(context, tail(rows, r * order), lengths[r], tail(backoffs, r * order))
            prob[r], matched[r], kept[r] = found
        return
    for first in range(0, count, WINDOW):
        size, row = min(WINDOW, count - first), first * order
        some, their_lengths = tail(rows, row), tail(lengths, first)
        step_window(context, some, their_lengths, size, tail(backoffs, row), tail(kept, first), w)
        for i in range(size):
            prob[first + i], matched[first + i] = w.score[i], w.matched[i]
