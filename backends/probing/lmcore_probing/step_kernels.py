"""Look up the suffixes of rows of words, one order at a time over a group of rows.

The pass for one order prefetches the buckets of the next, so a row waits for no other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    prefetch,
    shift_right,
    tail,
    trailing_zeros,
)
from lmcore_probing.buckets import find, home_bucket, key_mask, left_bit, table_of, top_prob
from lmcore_probing.layout import FILTER_BITS, KEEPS, ORDER, WORD_BITS

GROUP = 256
LIVE_ROOM = 2 * GROUP
LOW_HALF = 0xFFFFFFFF


class Rows(NamedTuple):
    words: U32
    lengths: U8
    prob: F32
    matched: U8
    backoffs: F32
    kept: U8
    live: I64  # for each row that goes on: home bucket << 32 | row, and its key


@inline
def queue_longer(context: I64, n: int, r: Rows, row: int, slot: int, entry: int, size: int) -> int:
    """Keep a row live, and prefetch its bucket, if it may match n + 1 words."""
    table, buckets = table_of(context, n + 1)
    left, marks = i64(r.words[row * context[ORDER] + n]), shift_right(entry, 32)
    wanted = (n < r.lengths[row]) & (marks & i64(left_bit(left, context[FILTER_BITS])) != 0)
    bucket = choose(wanted, home_bucket(slot, left, marks, buckets), 0)
    prefetch(table, 8 * bucket)
    r.live[2 * size], r.live[2 * size + 1] = bucket << 32 | row, slot << context[WORD_BITS] | left
    return size + wanted


@inline
def settle(r: Rows, row: int, n: int, lanes: int, prob: float) -> None:
    listed = (lanes != 0) & (prob == prob)
    r.prob[row] = choose(listed, prob, r.prob[row])
    r.matched[row] = choose(listed, n, i64(r.matched[row]))


@inline
def step_unigrams(context: I64, r: Rows, count: int) -> int:
    order, unigrams, size = context[ORDER], table_of(context, 1)[0], 0
    for row in range(count):
        prefetch(unigrams, 2 * i64(r.words[min(row + 16, count - 1) * order]))
        word = i64(r.words[row * order])
        entry, value = unigrams[2 * word], unigrams[2 * word + 1]
        r.prob[row], r.matched[row], r.kept[row] = float_from_bits(value), 1, entry & KEEPS != 0
        r.backoffs[row * order] = float_from_bits(value >> 32)
        if order > 1:
            size = queue_longer(context, 1, r, row, word, entry, size)
    return size


@inline
def step_middle(context: I64, n: int, r: Rows, count: int) -> int:
    table, buckets = table_of(context, n)
    mask, size = key_mask(context[FILTER_BITS]), 0
    for j in range(count):
        row, home = r.live[2 * j] & LOW_HALF, r.live[2 * j] >> 32
        bucket, lanes = find(table, buckets, home, r.live[2 * j + 1], mask, False)
        lane = trailing_zeros(lanes) & 3
        entry, value = choose(lanes != 0, table[8 * bucket + lane], 0), table[8 * bucket + 4 + lane]
        settle(r, row, n, lanes, float_from_bits(value))
        r.kept[row] = choose(entry & KEEPS != 0, n, i64(r.kept[row]))
        backoff = choose(lanes != 0, float_from_bits(value >> 32), f32(0))
        r.backoffs[row * context[ORDER] + n - 1] = backoff
        size = queue_longer(context, n, r, row, 4 * bucket + lane, entry, size)
    return size


@inline
def step_top(context: I64, r: Rows, count: int) -> None:
    table, buckets = table_of(context, context[ORDER])
    mask = key_mask(context[FILTER_BITS])
    for j in range(count):
        bucket, lanes = find(table, buckets, r.live[2 * j] >> 32, r.live[2 * j + 1], mask, True)
        settle(r, r.live[2 * j] & LOW_HALF, context[ORDER], lanes, top_prob(table, bucket, lanes))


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
    order, live = context[ORDER], on_stack(LIVE_ROOM, np.int64)
    for place in range(count * order):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        r = Rows(
            tail(rows, first * order),
            tail(lengths, first),
            tail(prob, first),
            tail(matched, first),
            tail(backoffs, first * order),
            tail(kept, first),
            live,
        )
        size, n = step_unigrams(context, r, min(GROUP, count - first)), 2
        while size and n < order:
            size, n = step_middle(context, n, r, size), n + 1
        step_top(context, r, size)
