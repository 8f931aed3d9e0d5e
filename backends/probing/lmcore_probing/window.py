"""The steps that look up a window of n-grams, one order at a time. See layout.py for the tables.

Each order takes four steps over arrays that have an item for every position:

    aim           which positions need a lookup, its key and its bucket    vectorised
    list_wanted   those positions, packed together                         no branch on the data
    fetch         their buckets, each prefetched well ahead                waits on memory
    settle        what matched                                             vectorised

Loops run over a `span`, the count rounded up to whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    address_of,
    bytes_between,
    choose,
    count_ones,
    f32,
    i64,
    inline,
    pointer_to,
    prefetch,
    trailing_zeros,
    u32,
)
from lmcore_probing.buckets import (
    bucket_of,
    find,
    hash_of,
    key_mask,
    left_bit,
    match_lanes,
    may_have_spilled,
    prefetch_once,
    table_of,
)
from lmcore_probing.layout import FILTER_BITS, ORDER, WORD_BITS, WORDS

WINDOW = 512
EDGE = 16  # int64 items before the first array, for reads of the words before the window
PITCH = (WINDOW + 96) // 2  # int64 items that an array of 32-bit items takes, with its slack
MEMORY = EDGE + 13 * PITCH
AHEAD = 24
NO_LANE = 64


class Window(NamedTuple):
    word: U32
    score: F32
    matched: U8
    # The n-gram of the current order that ends at each position; marks and backoff are 0 if none.
    slot: U32
    marks: U32
    backoff: F32
    # The lookups for the next order.
    wanted: U8
    key: I64
    place: U32  # of the bucket, in int64 items
    live: U32  # the positions that are wanted
    lane: U32  # NO_LANE unless the lookup matched
    prob: F32


@inline
def read_unigrams(context: I64, tokens: U32, count: int, span: int, w: Window) -> None:
    unigrams, words = table_of(context, 1)[0], u32(context[WORDS])
    for i in range(count):
        w.word[i] = w.slot[i] = min(tokens[i], words)  # a BREAK reads the blank after the last word
    for i in range(count, span + AHEAD):
        w.word[i] = w.slot[i] = words
    for i in range(span):
        prefetch(unigrams, 2 * i64(w.word[i + AHEAD]))
        values = pointer_to(address_of(unigrams, 2 * i64(w.word[i]) + 1), np.float32)
        w.marks[i] = unigrams[2 * i64(w.word[i])] >> 32
        w.score[i], w.backoff[i], w.matched[i] = values[0], values[1], 1


@inline
def aim(context: I64, n: int, leftmost: U32, span: int, w: Window) -> None:
    """Narrow `wanted`, which the caller has set, to what the suffixes' filters allow."""
    word_bits, filter_bits = context[WORD_BITS], context[FILTER_BITS]
    buckets = i64(u32(table_of(context, n)[1]))
    for i in range(span):
        w.wanted[i] &= u32(w.marks[i] & left_bit(leftmost[i], filter_bits)) != 0
        w.place[i] = hash_of(w.slot[i], leftmost[i], w.marks[i])
        w.lane[i] = NO_LANE
    for i in range(span):  # apart, as its 64-bit items would halve the vectors above
        w.key[i] = i64(w.slot[i]) << word_bits | i64(leftmost[i])
        w.place[i] = 8 * bucket_of(w.place[i], buckets)


@inline
def list_wanted(span: int, w: Window) -> int:
    size = 0
    for first in range(0, span, 64):
        bits = bytes_between(w.wanted, first, 1, 1)
        bits &= choose(span - first >= 64, -1, (1 << (span - first & 63)) - 1)
        written = size
        size += count_ones(bits)
        while bits:  # eight at a time, as the end of this loop is hard to predict
            for step in range(8):
                w.live[written + step] = first + trailing_zeros(bits)
                bits &= bits - 1
            written += 8
    for j in range(AHEAD):
        w.live[size + j] = w.live[0]
    return size


@inline
def fetch(context: I64, n: int, size: int, top: bool, w: Window) -> None:
    """The fewer instructions a lookup takes here, the more lookups the CPU keeps under way."""
    (table, buckets), mask = table_of(context, n), key_mask(context[FILTER_BITS])
    halves = pointer_to(address_of(table, 0), np.uint32)
    floats = pointer_to(address_of(table, 0), np.float32)
    for j in range(min(size, AHEAD)):
        prefetch_once(table, w.place[w.live[j]])
    for j in range(size):
        prefetch_once(table, w.place[w.live[j + AHEAD]])
        i = i64(w.live[j])
        place = i64(w.place[i])
        lanes = match_lanes(table, place, w.key[i], mask, top)
        if may_have_spilled(table, place, lanes):
            bucket, lanes = find(table, buckets, place >> 3, w.key[i], mask, top)
            w.place[i] = place = 8 * bucket
        w.lane[i] = lane = trailing_zeros(lanes)
        if top:
            w.prob[i] = floats[2 * place + 10 + (lane & 7)]
        else:
            half = 2 * (place + (lane & 3))
            w.marks[i], w.prob[i], w.backoff[i] = (
                halves[half + 1],
                floats[half + 8],
                floats[half + 9],
            )


@inline
def settle(n: int, span: int, w: Window) -> None:
    for i in range(span):
        found = w.lane[i] != NO_LANE
        w.slot[i] = u32(w.place[i] >> 1) + w.lane[i]
        listed = found & (w.prob[i] == w.prob[i])
        w.score[i] = choose(listed, w.prob[i], w.score[i])
        w.matched[i] = choose(listed, np.uint8(n), w.matched[i])
        w.marks[i] = choose(found, w.marks[i], u32(0))
        w.backoff[i] = choose(found, w.backoff[i], f32(0))


@inline
def extend(context: I64, n: int, leftmost: U32, span: int, w: Window) -> bool:
    """Go on to order n; False if no position can."""
    aim(context, n, leftmost, span, w)
    size = list_wanted(span, w)
    if size == 0:
        return False
    if n == context[ORDER]:
        fetch(context, n, size, True, w)
    else:
        fetch(context, n, size, False, w)
    settle(n, span, w)
    return True


@inline
def window_in(memory: I64) -> Window:
    """Lay a window out in MEMORY items."""
    return Window(
        pointer_to(address_of(memory, EDGE), np.uint32),
        pointer_to(address_of(memory, EDGE + PITCH), np.float32),
        pointer_to(address_of(memory, EDGE + 2 * PITCH), np.uint8),
        pointer_to(address_of(memory, EDGE + 3 * PITCH), np.uint32),
        pointer_to(address_of(memory, EDGE + 4 * PITCH), np.uint32),
        pointer_to(address_of(memory, EDGE + 5 * PITCH), np.float32),
        pointer_to(address_of(memory, EDGE + 6 * PITCH), np.uint8),
        pointer_to(address_of(memory, EDGE + 7 * PITCH), np.int64),
        pointer_to(address_of(memory, EDGE + 9 * PITCH), np.uint32),
        pointer_to(address_of(memory, EDGE + 10 * PITCH), np.uint32),
        pointer_to(address_of(memory, EDGE + 11 * PITCH), np.uint32),
        pointer_to(address_of(memory, EDGE + 12 * PITCH), np.float32),
    )
