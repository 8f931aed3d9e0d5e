"""Link n-grams to their suffixes and contexts. A key is `suffix index << 32 | leftmost word`."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U32,
    choose,
    i64,
    inline,
    kernel,
    mix,
    multiply_high,
    on_stack,
    prefetch,
)

ABSENT = 0xFFFFFFFF
GROUP = 64


@inline
def probe(slots: U32, slot_count: int, keys: I64, slot: int, key: int) -> int:
    """The slot that holds one more than the key's index, or the empty one where it belongs."""
    while slots[slot] and keys[i64(slots[slot]) - 1] != key:
        slot = slot + 1 if slot + 1 < slot_count else 0
    return slot


@kernel
def find_or_add(
    slots: U32, slot_count: int, keys: I64, size: int, wanted: I64, count: int, found: I64
) -> int:
    """Find each wanted key's index, appending new keys; return the new size.

    `wanted` may be `keys` itself, to fill empty slots from it.
    """
    homes = on_stack(64, np.int64)
    for first in range(0, count, GROUP):
        group = min(GROUP, count - first)
        for at in range(group):
            homes[at] = multiply_high(mix(wanted[first + at]), slot_count)
            prefetch(slots, homes[at])
        for at in range(group):
            prefetch(keys, i64(slots[homes[at]]) - 1)
        for at in range(group):
            slot = probe(slots, slot_count, keys, homes[at], wanted[first + at])
            if slots[slot] == 0:
                keys[size] = wanted[first + at]
                size += 1
                slots[slot] = size
            found[first + at] = i64(slots[slot]) - 1
    return size


@kernel
def set_values(
    entries: I64, count: int, new_prob: F32, new_backoff: F32, prob: F32, backoff: F32, twice: I64
) -> int:
    """Give values to the entries that have none yet; list the other rows, and count them."""
    repeats = 0
    for row in range(count):
        entry = entries[row]
        if prob[entry] == prob[entry]:
            twice[repeats] = row
            repeats += 1
        else:
            prob[entry], backoff[entry] = new_prob[row], new_backoff[row]
    return repeats


@kernel
def find_children(
    starts: U32, words: U32, parents: U32, wanted: U32, count: int, found: U32
) -> None:
    """Find each wanted word among its parent's children, the binary searches in lock step."""
    low, size = on_stack(64, np.int64), on_stack(64, np.int64)
    for first in range(0, count, GROUP):
        group = min(GROUP, count - first)
        longest = 0
        for at in range(group):
            parent = i64(parents[first + at])
            low[at] = size[at] = 0
            if parent != ABSENT and starts[parent + 1] > starts[parent]:
                low[at] = starts[parent]
                size[at] = i64(starts[parent + 1]) - low[at]
                prefetch(words, low[at] + (size[at] >> 1))
            longest = max(longest, size[at])
        while longest > 1:
            for at in range(group):
                half = size[at] >> 1
                low[at] += choose(words[low[at] + half] <= wanted[first + at], half, 0)
                size[at] -= half
            longest -= longest >> 1
        for at in range(group):
            present = size[at] > 0 and words[low[at]] == wanted[first + at]
            found[first + at] = low[at] if present else ABSENT
