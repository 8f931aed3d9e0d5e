"""Take many searches from one level to the next together.

    searches[4j:4j + 4] = | owner | word | entry, then start | end |       uint32

Each step is a short loop over the searches that does not branch on the data, and that prefetches
for the search AHEAD places on. So many cache misses are in flight at once.

1. Read the pointers: the word is among the records from `start` to `end`, if anywhere.
2. While a range is wider than a leaf, compare the word with 16 fences at once.
3. Bisect the leaf. `entry` is then the n-gram's index, or ABSENT.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    choose,
    count_ones,
    i64,
    inline,
    intrinsic,
    lane_bits,
    load_as,
    on_stack,
    pointer_to,
    prefetch,
    splat,
    tail,
)
from lmcore_trie import layout as at
from lmcore_trie.bits import bits_from, low_mask
from lmcore_trie.layout import FAN, FAN_SHIFT, LEAF, LEAF_SHIFT
from lmcore_trie.pointers import block_children, block_of, low_field, whole_children

OWNER, WORD, ENTRY, START, END = 0, 1, 2, 2, 3
ABSENT = 0xFFFFFFFF
AHEAD = 12


@intrinsic
def at_most(_: Any, fences: Any, index: Any, word: Any) -> Any:
    """Bit j is set where fences[index + j] <= word, for FAN fences at once."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lane = ir.IntType(32)
        loaded = load_as(context, builder, fences, args[0], args[1], ir.VectorType(lane, FAN))
        words = splat(builder, builder.trunc(args[2], lane), FAN)
        return lane_bits(builder, builder.icmp_unsigned("<=", loaded, words))

    return types.int64(fences, types.int64, types.int64), emit


@inline
def level_of(context: I64, n: int) -> I64:
    return tail(context, 1 + (n - 1) * at.LEVEL_SIZE)


@inline
def records_of(level: I64) -> tuple[U8, int]:
    """A level's records, and the width of each."""
    width = level[at.WORD_BITS] + level[at.PROB_BITS] + level[at.BACKOFF_BITS]
    return pointer_to(level[at.RECORDS], np.uint8), width


@inline
def range_of(searches: U32, j: int) -> tuple[int, int]:
    return i64(searches[4 * j + START]), i64(searches[4 * j + END])


@inline
def set_range(searches: U32, j: int, start: int, end: int, wide: U32, listed: int) -> int:
    """Also list the search in `wide` if it needs fences; return that list's length."""
    searches[4 * j + START], searches[4 * j + END], wide[listed] = start, end, j
    return listed + int(end - start > LEAF)


@inline
def follow_whole(level: I64, searches: U32, count: int, wide: U32) -> int:
    pointers, width = pointer_to(level[at.POINTERS], np.uint8), level[at.POINTER_BITS]
    listed = 0
    for j in range(count):
        start, end = whole_children(pointers, width, i64(searches[4 * j + ENTRY]))
        listed = set_range(searches, j, start, end, wide, listed)
    return listed


@inline
def follow_blocks(level: I64, searches: U32, count: int, wide: U32) -> int:
    blocks = pointer_to(level[at.POINTERS], np.int64)
    low_bits, listed = pointer_to(level[at.LOW_BITS], np.uint8), 0
    for j in range(count):
        entry = i64(searches[4 * j + ENTRY])
        prefetch(low_bits, low_field(blocks[block_of(entry)], entry)[0] >> 3)
    for j in range(count):
        start, end = block_children(blocks, low_bits, i64(searches[4 * j + ENTRY]))
        listed = set_range(searches, j, start, end, wide, listed)
    return listed


@inline
def pointer_stride(level: I64) -> int:
    """Bits from one entry's pointer to the next, on average: enough to prefetch by."""
    width = level[at.POINTER_BITS]
    return 128 // at.BLOCK if width == at.ELIAS_FANO else width


@inline
def list_wider(searches: U32, wide: U32, count: int, size: int, wider: U32) -> int:
    listed = 0
    for k in range(count):
        start, end = range_of(searches, i64(wide[k]))
        wider[listed] = wide[k]
        listed += int(end - start > size)
    return listed


@inline
def narrow_once(fences: U32, shift: int, searches: U32, wide: U32, count: int) -> None:
    """Cut ranges of up to FAN << shift entries down to the part between two of these fences."""
    for k in range(-AHEAD, count):
        if k + AHEAD < count:
            start, end = range_of(searches, i64(wide[k + AHEAD]))
            prefetch(fences, start >> shift)
            prefetch(fences, (start >> shift) + FAN - 1)
        if k >= 0:
            j = i64(wide[k])
            start, end = range_of(searches, j)
            first, last = start >> shift, end - 1 >> shift
            passed = at_most(fences, first, i64(searches[4 * j + WORD])) & low_mask(last - first)
            part = first + count_ones(passed) << shift
            searches[4 * j + START] = choose(part > start, part, start)
            searches[4 * j + END] = choose(part + (1 << shift) < end, part + (1 << shift), end)


@inline
def narrow(level: I64, searches: U32, wide: U32, count: int) -> None:
    """List the searches that need each tier, each list after the last; then descend the tiers."""
    counts, tier, first = on_stack(8, np.int64), 0, 0
    while count:
        counts[tier], tier = count, tier + 1
        some, first = tail(wide, first), first + count
        count = list_wider(searches, some, count, LEAF << FAN_SHIFT * tier, tail(wide, first))
    while tier:
        tier -= 1
        first -= counts[tier]
        fences, shift = pointer_to(level[at.FENCES + tier], np.uint32), FAN_SHIFT * tier
        narrow_once(fences, LEAF_SHIFT + shift, searches, tail(wide, first), counts[tier])


@inline
def bisect_leaf(records: U8, width: int, mask: int, start: int, end: int, word: int) -> int:
    entry, last = start, choose(end > start, end - 1, start)
    for step in range(LEAF_SHIFT):
        probe = entry + (LEAF >> 1 + step)
        probe = choose(probe < last, probe, last)
        entry = choose(bits_from(records, probe * width) & mask <= word, probe, entry)
    found = (bits_from(records, entry * width) & mask == word) & (end > start)
    return choose(found, entry, ABSENT)


@inline
def bisect_leaves(level: I64, searches: U32, count: int) -> None:
    (records, width), mask = records_of(level), low_mask(level[at.WORD_BITS])
    for j in range(-AHEAD, count):
        if j + AHEAD < count:
            start, end = range_of(searches, j + AHEAD)
            prefetch(records, start * width >> 3)
            prefetch(records, (start + end) * width >> 4)
            prefetch(records, (end * width >> 3) + 3)
        if j >= 0:
            start, end = range_of(searches, j)
            word = i64(searches[4 * j + WORD])
            searches[4 * j + ENTRY] = bisect_leaf(records, width, mask, start, end, word)


@inline
def descend(context: I64, n: int, searches: U32, count: int) -> None:
    """Turn each search's entry of order n - 1 into that of order n which starts with its word."""
    shorter, level, wide = level_of(context, n - 1), level_of(context, n), tail(searches, 4 * count)
    if shorter[at.POINTER_BITS] == at.ELIAS_FANO:
        listed = follow_blocks(shorter, searches, count, wide)
    else:
        listed = follow_whole(shorter, searches, count, wide)
    narrow(level, searches, wide, listed)
    bisect_leaves(level, searches, count)
