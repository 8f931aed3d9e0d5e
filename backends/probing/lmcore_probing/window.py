"""The steps that look up a window of n-grams, one order at a time. See layout.py for the tables.

Each order takes three steps over arrays that have an item for every position:

    aim      lists the positions that need a lookup, with keys and buckets    in vectors
    fetch    reads their buckets, each prefetched well ahead                  waits on memory
    settle   keeps what matched                                               in vectors

Loops run over a `span`, the count rounded up to whole vectors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmcore.kernel import vectors as v
from lmcore.kernel.ops import (
    F32,
    I64,
    U32,
    address_of,
    i64,
    inline,
    pointer_to,
    prefetch,
    prefetch_once,
    trailing_zeros,
    u32,
)
from lmcore_probing.buckets import (
    find,
    key_mask,
    match_lanes,
    may_have_spilled,
    table_of,
)
from lmcore_probing.layout import (
    FILTER_BITS,
    HASH_FACTORS,
    LEFT_BIT,
    ORDER,
    SEED_MASK,
    TABLES,
    WORD_BITS,
    WORDS,
)

WINDOW = 1024
AHEAD = 24
NO_LANE = 64
EDGE = 16  # int64 items before the first array, for reads of the words before the window
PITCH = (WINDOW + 80) // 2  # int64 items that an array of 32-bit items takes, with its slack
MEMORY = EDGE + 12 * PITCH + 8


class Window(NamedTuple):
    word: U32
    score: F32
    matched: U32
    # The n-gram of the current order that ends at each position; marks and backoff are 0 if none.
    slot: U32
    marks: U32
    backoff: F32
    # The lookups for the next order.
    key: I64
    place: U32  # of the bucket, in int64 items
    live: U32  # the positions that need one
    lane: U32  # NO_LANE unless the lookup matched
    prob: F32


@inline
def read_unigrams(context: I64, tokens: U32, count: int, span: int, w: Window) -> None:
    unigrams, words = pointer_to(context[TABLES], np.uint32), u32(context[WORDS])
    values = pointer_to(context[TABLES], np.float32)
    for i in range(count):
        w.word[i] = min(tokens[i], words)  # a BREAK reads the blank after the last word
    for i in range(count, span + AHEAD):
        w.word[i] = words
    for i in range(span):
        prefetch(unigrams, 4 * i64(w.word[i + AHEAD]))
        at = 4 * i64(w.word[i])
        w.marks[i], w.score[i], w.backoff[i] = unigrams[at + 1], values[at + 2], values[at + 3]
    for i in range(0, span, v.WIDTH):
        v.store(w.slot, i, v.load(w.word, i))
        v.store(w.matched, i, 1)


@inline
def allows(marks: v.Vector, words: v.Vector, top_bit: int, filter_bits: int) -> v.Vector:
    """Whether the filters that start at `top_bit` of the marks let these words by."""
    return marks & (top_bit >> (words & filter_bits - 1)) != 0


@inline
def hashes_of(slots: v.Vector, words: v.Vector, marks: v.Vector) -> v.Vector:
    """`buckets.home_bucket`, before it is scaled to the table."""
    mixed = slots * HASH_FACTORS[0] + words * HASH_FACTORS[1]
    mixed = (mixed ^ marks & SEED_MASK >> 32 ^ mixed >> 15) * HASH_FACTORS[2]
    return (mixed ^ mixed >> 14) * HASH_FACTORS[3]


@inline
def aim(
    sizes: tuple[int, int, int], i: int, left: v.Vector, wanted: v.Vector, size: int, w: Window
) -> int:
    """Prepare the lookups that put `left` before the n-grams from position i on.

    `sizes` is from `sizes_for`. Returns the new size of the live list.
    """
    word_bits, filter_bits, buckets = sizes
    slots, marks = v.load(w.slot, i), v.load(w.marks, i)
    v.store(w.key, i, v.widened(slots) << word_bits | v.widened(left))
    homes = v.narrowed(v.widened(hashes_of(slots, left, marks)) * u32(buckets) >> 32)
    v.store(w.place, i, homes * 8)
    v.store(w.lane, i, NO_LANE)
    wanted = wanted & allows(marks, left, LEFT_BIT, filter_bits)
    return size + v.store_positions(w.live, size, i, wanted)


@inline
def sizes_for(context: I64, n: int) -> tuple[int, int, int]:
    return context[WORD_BITS], context[FILTER_BITS], table_of(context, n)[1]


@inline
def fetch(context: I64, n: int, size: int, top: bool, w: Window) -> None:
    """The fewer instructions a lookup takes here, the more lookups the CPU keeps under way."""
    (table, buckets), mask = table_of(context, n), key_mask(context[FILTER_BITS])
    halves = pointer_to(address_of(table, 0), np.uint32)
    floats = pointer_to(address_of(table, 0), np.float32)
    for j in range(AHEAD):
        w.live[size + j] = w.live[size - 1]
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
            w.marks[i] = halves[half + 1]
            w.prob[i], w.backoff[i] = floats[half + 8], floats[half + 9]


@inline
def settle(n: int, span: int, w: Window) -> None:
    for i in range(0, span, v.WIDTH):
        lanes, prob = v.load(w.lane, i), v.load(w.prob, i)
        found = lanes != NO_LANE
        listed = found & (prob == prob)
        v.store(w.slot, i, (v.load(w.place, i) >> 1) + lanes)
        v.store(w.score, i, v.where(listed, prob, v.load(w.score, i)))
        v.store(w.matched, i, v.where(listed, n, v.load(w.matched, i)))
        v.store(w.marks, i, v.where(found, v.load(w.marks, i), 0))
        v.store(w.backoff, i, v.where(found, v.load(w.backoff, i), 0))


@inline
def look_up(context: I64, n: int, size: int, span: int, w: Window) -> None:
    """Go on to order n, once at least one lookup has been aimed."""
    if n == context[ORDER]:
        fetch(context, n, size, True, w)
    else:
        fetch(context, n, size, False, w)
    settle(n, span, w)


@inline
def array_at(start: int, number: int, dtype: Any) -> Any:
    return pointer_to(start + 8 * number * PITCH, dtype)


@inline
def window_in(memory: I64) -> Window:
    """Lay a window out in MEMORY items, each array on a cache line."""
    start, ints, floats = address_of(memory, EDGE) + 63 & -64, np.uint32, np.float32
    return Window(
        array_at(start, 0, ints), array_at(start, 1, floats), array_at(start, 2, ints),
        array_at(start, 3, ints), array_at(start, 4, ints), array_at(start, 5, floats),
        array_at(start, 6, np.int64), array_at(start, 8, ints), array_at(start, 9, ints),
        array_at(start, 10, ints), array_at(start, 11, floats),
    )  # fmt: skip
