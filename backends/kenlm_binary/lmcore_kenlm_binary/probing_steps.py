"""The steps of a walk over a probing file; see probing_file.py for its tables.

An n-gram's hash is made from its suffix's hash and its first word. A table is searched linearly
from slot `hash % slots`, up to the key or an empty slot. A search compares a window of slots at
once; if that settles nothing, it prefetches the next window and waits for the next round.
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
    i64,
    inline,
    intrinsic,
    lane_bits,
    load64,
    multiply_high,
    pointer_to,
    prefetch,
    shift_right,
    splat,
    tail,
    trailing_zeros,
)
from lmcore_kenlm_binary import layout as at

# What each token carries from pass to pass: its n-gram's hash, and the address to look at next.
KEY, PLACE = range(2)
ITEM = 2

LEAF_FLAG = at.SIGN  # a prob's sign bit says that no n-gram has this one as its suffix
MARKS_ARE_COMPLETE = True

SUFFIX_FACTOR, WORD_FACTOR = 8978948897894561157, 17894857484156487943 - 2**64
ROUNDS = 6  # after these a search goes on by itself
AHEAD = 8


@intrinsic
def compare_window(_: Any, place: Any, stride: Any, key: Any) -> Any:
    """Two sets of bits, for the slots from the address `place`: they hold the key, or are empty."""
    result = types.UniTuple(types.int64, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        long = ir.IntType(64)
        keys = zeros = ir.VectorType(long, at.WINDOW)(None)
        for lane in range(at.WINDOW):
            address = builder.add(args[0], builder.mul(args[1], long(lane)))
            loaded = builder.load(builder.inttoptr(address, long.as_pointer()), align=1)
            keys = builder.insert_element(keys, loaded, ir.IntType(32)(lane))
        sought = splat(builder, args[2], at.WINDOW), zeros
        bits = [lane_bits(builder, builder.icmp_unsigned("==", keys, each)) for each in sought]
        return context.make_tuple(builder, result, bits)

    return result(types.int64, types.int64, types.int64), emit


@inline
def load(address: int) -> int:
    loaded: int = load64(pointer_to(address, np.uint8), 0)
    return loaded


@inline
def fetch(address: int) -> None:
    prefetch(pointer_to(address, np.uint8), 0)


@inline
def fetch_window(place: int, stride: int) -> None:
    fetch(place)
    fetch(place + at.WINDOW * stride - 1)


@inline
def fetch_unigram(level: I64, word: int) -> None:
    fetch(level[at.START] + 8 * word)


@inline
def unigram(level: I64, word: int, item: I64) -> tuple[int, bool]:
    """A word's value, and False if it is known by more than that to be no suffix."""
    item[KEY] = word
    return load(level[at.START] + 8 * word), True


@inline
def finish(level: I64, item: I64) -> int:
    """Go on slot by slot, round the end of the table, and return the value."""
    place, stride = item[PLACE], level[at.STRIDE]
    for _ in range(level[at.MOST_PROBES]):
        place = place if place < level[at.END] else level[at.START]
        if load(place) == item[KEY]:
            return int(shift_right(load(place + stride - 8), 8 * (16 - stride)))
        if load(place) == 0:
            break
        place += stride
    return at.MISSING


@inline
def look(level: I64, stride: int, live: I64, size: int, items: I64, values: I64) -> int:
    """Look at one window for each live token, and keep those that need another."""
    kept, last = 0, level[at.LAST_WINDOW]
    for j in range(size):
        # Fetched before, but only the outer caches hold a whole block's windows.
        fetch_window(items[ITEM * live[min(j + AHEAD, size - 1)] + PLACE], stride)
        token = live[j]
        item = tail(items, ITEM * token)
        place = item[PLACE]
        if place >= last:
            values[token] = finish(level, item)
            continue
        hits, gaps = compare_window(place, stride, item[KEY])
        value = load(place + 8 + stride * (trailing_zeros(hits) % at.WINDOW))
        values[token] = choose(hits != 0, value, at.MISSING)
        unsettled = hits | gaps == 0
        item[PLACE], live[kept] = place + at.WINDOW * stride, token
        fetch(choose(unsettled, place + 2 * at.WINDOW * stride - 1, place))
        kept += unsettled
    return kept


@inline
def extend(
    level: I64, words: U32, spacing: int, first: int, live: I64, size: int,
    items: I64, values: I64, wanted: U8,
) -> None:  # fmt: skip
    """Put `words[first + token * spacing]` before each live token's n-gram, and look that up."""
    start, stride = level[at.START], level[at.STRIDE]
    slots, reciprocal = level[at.SLOTS], level[at.RECIPROCAL]
    for j in range(size):
        item, word = tail(items, ITEM * live[j]), i64(words[first + live[j] * spacing])
        key = item[KEY] * SUFFIX_FACTOR ^ (word + 1) * WORD_FACTOR
        slot = key - multiply_high(key, reciprocal) * slots  # the quotient may be one short
        place = start + stride * choose(slot < slots, slot, slot - slots)
        fetch_window(place, stride)
        item[KEY], item[PLACE] = key, place
    rounds = 0
    while size and rounds < ROUNDS:
        if stride == at.TOP_STRIDE:  # a constant makes the addresses cheaper
            size = look(level, at.TOP_STRIDE, live, size, items, values)
        else:
            size = look(level, at.MIDDLE_STRIDE, live, size, items, values)
        rounds += 1
    for j in range(size):
        values[live[j]] = finish(level, tail(items, ITEM * live[j]))
