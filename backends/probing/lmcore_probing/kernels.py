"""Score a block one order at a time. See layout.py for the tables.

A pass goes over the positions that are still live. For each, it reads the bucket that the pass
before prefetched, settles the score, and prefetches the bucket for the next order. Nothing in it
branches on the data, so the memory is kept busy all the while.

    live[2j] = home bucket << 32 | position        live[2j + 1] = key

A match overwrites its own position's score with its probability, and adds its backoff to the
next position's. What is left in the end is the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    address_of,
    choose,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    prefetch,
    shift_right,
    tail,
    trailing_zeros,
)
from lmcore_probing.buckets import find, home_bucket, key_mask, left_bit, right_bit, table_of
from lmcore_probing.layout import FILTER_BITS, KEEPS, ORDER, WORD_BITS, WORDS

LOW_HALF = 0xFFFFFFFF
DUMP = 0  # the position of the first BREAK, which takes the writes that are not wanted
AHEAD = 16
GROUP = 256


@inline
def may_extend(suffix: int, left: int, context: int, right: int, filter_bits: int) -> int:
    """1 if the entries of an n-gram's suffix and context both allow for it, else 0."""
    return suffix >> left_bit(left, filter_bits) & context >> right_bit(right, filter_bits) & 1


@inline
def queue(
    live: I64, kept: int, position: int, key: int, entry: int, wanted: int, table: I64, buckets: int
) -> int:
    """Prefetch the key's bucket and keep the position live, if `wanted` is 1."""
    bucket = home_bucket(key, entry, buckets) & -wanted
    prefetch(table, 8 * bucket)
    live[2 * kept], live[2 * kept + 1] = bucket << 32 | position, key
    return kept + wanted


@inline
def top_prob(table: I64, bucket: int, lane: int) -> float:
    prob: float = pointer_to(address_of(table, 8 * bucket + 5), np.float32)[lane]
    return prob


@inline
def score_unigrams(
    context: I64, tokens: U32, count: int, log10: F32, matched: U8, live: I64
) -> int:
    unigrams, _ = table_of(context, 1)
    bigrams, buckets = table_of(context, min(2, context[ORDER]))
    words, word_bits, filter_bits = context[WORDS], context[WORD_BITS], context[FILTER_BITS]
    kept = before = entry_before = value_before = 0
    for position in range(1, count):
        prefetch(unigrams, 2 * i64(tokens[min(position + AHEAD, count - 1)]))
        word = min(i64(tokens[position]), words)  # a BREAK reads the blank after the last word
        entry, value = unigrams[2 * word], unigrams[2 * word + 1]
        log10[position] = float_from_bits(value) + float_from_bits(value_before >> 32)
        matched[position] = 1
        wanted = may_extend(entry, before, entry_before, word, filter_bits)
        kept = queue(
            live, kept, position, word << word_bits | before, entry, wanted, bigrams, buckets
        )
        before, entry_before, value_before = word, entry, value
    return kept


@inline
def score_middle(
    context: I64, n: int, tokens: U32, count: int, log10: F32, matched: U8, live: I64, size: int
) -> int:
    table, buckets = table_of(context, n)
    longer, longer_buckets = table_of(context, n + 1)
    word_bits, filter_bits = context[WORD_BITS], context[FILTER_BITS]
    mask = key_mask(filter_bits)
    kept = after = entry_before = value_before = 0
    for j in range(size):
        position, home = live[2 * j] & LOW_HALF, shift_right(live[2 * j], 32)
        bucket, lanes = find(table, buckets, home, live[2 * j + 1], mask, False)
        lane, found, adjacent = trailing_zeros(lanes) & 3, -int(lanes != 0), -int(position == after)
        entry, value = table[8 * bucket + lane] & found, table[8 * bucket + 4 + lane] & found

        prob = float_from_bits(value)
        target = position & found & -int(prob == prob)
        log10[target] = prob + float_from_bits((value_before & adjacent) >> 32)
        matched[target] = n
        after = position + 1
        log10[choose(after < count, after, DUMP)] += float_from_bits(value >> 32)

        left = i64(tokens[position - n])
        wanted = may_extend(
            entry, left, entry_before & adjacent, i64(tokens[position]), filter_bits
        )
        key = (4 * bucket + lane) << word_bits | left
        kept = queue(live, kept, position, key, entry, wanted, longer, longer_buckets)
        entry_before, value_before = entry, value
    return kept


@inline
def score_top(context: I64, log10: F32, matched: U8, live: I64, size: int) -> None:
    order, mask = context[ORDER], key_mask(context[FILTER_BITS])
    table, buckets = table_of(context, order)
    for j in range(size):
        home = shift_right(live[2 * j], 32)
        bucket, lanes = find(table, buckets, home, live[2 * j + 1], mask, True)
        prob = top_prob(table, bucket, trailing_zeros(lanes | 32))
        target = live[2 * j] & LOW_HALF & -int(lanes != 0) & -int(prob == prob)
        log10[target], matched[target] = prob, order


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, live: I64) -> None:
    log10[DUMP] = 0
    size = score_unigrams(context, tokens, count, log10, matched, live)
    for n in range(2, context[ORDER]):
        size = score_middle(context, n, tokens, count, log10, matched, live, size)
    score_top(context, log10, matched, live, size)


@inline
def step_group(
    context: I64,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order, word_bits, filter_bits = context[ORDER], context[WORD_BITS], context[FILTER_BITS]
    mask, live = key_mask(filter_bits), on_stack(512, np.int64)
    table, buckets = table_of(context, 1)
    for row in range(count):
        prefetch(table, 2 * i64(rows[row * order]))
        live[2 * row] = row
    size, n = count, 1
    while size:
        longer, longer_buckets = table_of(context, min(n + 1, order))
        remaining = 0
        for j in range(size):
            row, home = live[2 * j] & LOW_HALF, shift_right(live[2 * j], 32)
            if n == 1:
                slot = i64(rows[row * order])
                entry, value, found = table[2 * slot], table[2 * slot + 1], -1
                here = float_from_bits(value)
                prob[row], matched[row], kept[row] = 0, 0, 0
            elif n < order:
                bucket, lanes = find(table, buckets, home, live[2 * j + 1], mask, False)
                lane, found = trailing_zeros(lanes) & 3, -int(lanes != 0)
                entry, value = (
                    table[8 * bucket + lane] & found,
                    table[8 * bucket + 4 + lane] & found,
                )
                slot, here = 4 * bucket + lane, float_from_bits(value)
            else:
                bucket, lanes = find(table, buckets, home, live[2 * j + 1], mask, True)
                here, found = top_prob(table, bucket, trailing_zeros(lanes | 32)), -int(lanes != 0)
                slot = entry = value = 0
            listed = found & -int(here == here) != 0
            prob[row] = choose(listed, here, prob[row])
            matched[row] = choose(listed, n, i64(matched[row]))
            kept[row] = choose(entry & KEEPS != 0, n, i64(kept[row]))
            backoffs[row * order + n - 1] = float_from_bits(value >> 32)
            more = int(n < lengths[row])
            left = i64(rows[row * order + n - 1 + more])
            wanted = entry >> left_bit(left, filter_bits) & more
            key = slot << word_bits | left
            remaining = queue(live, remaining, row, key, entry, wanted, longer, longer_buckets)
        table, buckets, size, n = longer, longer_buckets, remaining, n + 1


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
    order = context[ORDER]
    for place in range(count * order):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        step_group(
            context, tail(rows, first * order), tail(lengths, first), min(GROUP, count - first),
            tail(prob, first), tail(matched, first), tail(backoffs, first * order), tail(kept, first),
        )  # fmt: skip
