"""The steps of a walk over a probing file; see probing_file.py for its tables.

A node is an n-gram's hash. A table is searched linearly from slot `hash % slots`, up to the key or
an empty slot. A search compares a window of slots at once; if that settles nothing, it prefetches
the next window and waits for the next round. A prob's sign bit is clear if some n-gram has this
one as its suffix.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from lmcore.kernel.ops import (
    I64,
    address_of,
    choose,
    float_from_bits,
    i64,
    inline,
    intrinsic,
    lane_bits,
    load64,
    multiply_high,
    pointer_to,
    prefetch,
    splat,
    tail,
    trailing_zeros,
)
from lmcore_kenlm_binary import layout as at

ITEM = at.PROBING_ITEM
MARKS_ARE_COMPLETE = True

NODE_FACTOR, WORD_FACTOR = 8978948897894561157, 17894857484156487943 - 2**64
ROUNDS = 4


@intrinsic
def stops_in_window(_: Any, place: Any, stride: Any, key: Any) -> Any:
    """Bit j is set if the j-th slot from the address `place` is empty or holds the key."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        long = ir.IntType(64)
        keys = zeros = ir.VectorType(long, at.WINDOW)(None)
        for lane in range(at.WINDOW):
            address = builder.add(args[0], builder.mul(args[1], long(lane)))
            loaded = builder.load(builder.inttoptr(address, long.as_pointer()), align=1)
            keys = builder.insert_element(keys, loaded, ir.IntType(32)(lane))
        same = builder.icmp_unsigned("==", keys, splat(builder, args[2], at.WINDOW))
        return lane_bits(builder, builder.or_(same, builder.icmp_unsigned("==", keys, zeros)))

    return types.int64(types.int64, types.int64, types.int64), emit


@inline
def word_at(address: int) -> int:
    return i64(pointer_to(address, np.uint32)[0])


@inline
def key_at(address: int) -> int:
    key: int = load64(pointer_to(address, np.uint8), 0)
    return key


@inline
def fetch(address: int) -> None:
    prefetch(pointer_to(address, np.uint8), 0)


@inline
def fetch_unigram(level: I64, word: int) -> None:
    fetch(level[at.START] + 8 * word)


@inline
def unigram(level: I64, word: int) -> tuple[float, int, int, int]:
    """Its prob, the bits of its backoff, its node, and more than 0 if it may have children."""
    place = level[at.START] + 8 * word
    prob = word_at(place)
    return float_from_bits(prob | at.SIGN), word_at(place + 4), word, 1 - (prob >> 31)


@inline
def aim(level: I64, item: I64, node: int, children: int, word: int, wanted: bool) -> None:
    """Begin the search for a node's child."""
    key, slots = node * NODE_FACTOR ^ (word + 1) * WORD_FACTOR, level[at.SLOTS]
    slot = key - multiply_high(key, level[at.RECIPROCAL]) * slots  # the quotient may be one short
    slot = choose(slot < slots, slot, slot - slots)
    stride = level[at.STRIDE]
    place = level[at.START] + stride * choose(wanted, slot, 0)
    fetch(place)
    fetch(place + at.WINDOW * stride - 1)
    item[at.KEY], item[at.PLACE] = key, place


@inline
def finish(level: I64, item: I64) -> None:
    """Go on slot by slot, round the end of the table."""
    place = item[at.PLACE]
    for _ in range(level[at.MOST_PROBES]):
        place = place if place < level[at.END] else level[at.START]
        item[at.PLACE] = place
        if key_at(place) == item[at.KEY] or key_at(place) == 0:
            break
        place += level[at.STRIDE]


@inline
def look(level: I64, item: I64, waiting: I64, count: int) -> int:
    """Look at one window. Add the item to the `count` that are waiting if it needs another."""
    place, stride = item[at.PLACE], level[at.STRIDE]
    if place > level[at.LAST_WINDOW]:
        finish(level, item)
        return count
    lane = trailing_zeros(stops_in_window(place, stride, item[at.KEY]) | 1 << at.WINDOW)
    unsettled: int = lane // at.WINDOW
    item[at.PLACE] = place + lane * stride
    fetch(place + (at.WINDOW * stride << unsettled) - 1)
    waiting[count] = address_of(item, 0)
    return count + unsettled


@inline
def search(level: I64, items: I64, size: int, waiting: I64) -> None:
    """Leave each item's place at its key, or at another if the table lacks it."""
    count = 0
    for j in range(size):
        count = look(level, tail(items, ITEM * j), waiting, count)
    for _ in range(ROUNDS):
        size, count = count, 0
        for j in range(size):
            count = look(level, pointer_to(waiting[j], np.int64), waiting, count)
    for j in range(count):
        finish(level, pointer_to(waiting[j], np.int64))


@inline
def outcome(level: I64, item: I64) -> tuple[bool, float]:
    """Whether a search found its n-gram, and if so the prob."""
    place = item[at.PLACE]
    return key_at(place) == item[at.KEY], float_from_bits(word_at(place + 8) | at.SIGN)


@inline
def as_parent(level: I64, item: I64) -> tuple[int, int, int]:
    """What `unigram` gives after the prob, for the n-gram found in a level below the top."""
    place = item[at.PLACE]
    return word_at(place + 12), item[at.KEY], 1 - (word_at(place + 8) >> 31)
