"""The hash table from a word's bytes to its id: linear probing, sixteen bytes a slot.

    | head: bytes 0-7, zero-padded | id (32) | length (8) | bytes 8-10 (24) |
                                             '-------------- tag -----------'

A word of up to eleven bytes is wholly in its slot. A longer one has the length 12 and a hash in
place of bytes 8-10, and is compared with its spelling. A slot with a tag of 0 is empty.

`index` holds the addresses of the slots, spellings and starts, and the number of slots.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    choose,
    i64,
    inline,
    kernel,
    load64,
    mix,
    multiply_high,
    on_stack,
    pointer_to,
    prefetch,
    shift_right,
)

LONG = 12
LONG_TAG = LONG << 24
LOW_HALF = 0xFFFFFFFF
GROUP = 128  # words hashed and prefetched before the first of them is looked up


@inline
def first_bytes(text: U8, at: int, count: int) -> int:
    """Up to eight bytes as an integer; `count` is at least 1."""
    value: int = load64(text, at) & shift_right(-1, 64 - 8 * min(count, 8))
    return value


@inline
def head_and_tag(text: U8, start: int, length: int) -> tuple[int, int]:
    if length >= LONG:
        rest = length
        for at in range(8, length, 8):
            rest = mix(rest ^ first_bytes(text, start + at, length - at))
        return load64(text, start), LONG_TAG | shift_right(rest, 40)
    rest = load64(text, start + 8) & ((1 << 8 * choose(length > 8, length - 8, 0)) - 1)
    return first_bytes(text, start, length), length << 24 | rest


@inline
def home(head: int, tag: int, slot_count: int) -> int:
    slot: int = multiply_high(mix(head ^ tag * 0x100000001B3), slot_count)
    return slot


@inline
def is_spelled(index: I64, word: int, text: U8, start: int, length: int) -> bool:
    spellings, starts = pointer_to(index[1], np.uint8), pointer_to(index[2], np.int64)
    if starts[word + 1] - starts[word] - 1 != length:
        return False
    differences = 0
    for at in range(8, length, 8):
        ours = first_bytes(spellings, starts[word] + at, length - at)
        differences |= ours ^ first_bytes(text, start + at, length - at)
    return differences == 0


@inline
def probe(index: I64, slot: int, head: int, tag: int, text: U8, start: int, length: int) -> int:
    """The slot that holds a word, or the empty one where it belongs."""
    slots = pointer_to(index[0], np.int64)
    while slots[2 * slot + 1]:
        rest = slots[2 * slot + 1]
        same = (slots[2 * slot] ^ head) | ((rest & LOW_HALF) ^ tag) == 0
        if same and (
            length < LONG or is_spelled(index, shift_right(rest, 32), text, start, length)
        ):
            break
        slot = slot + 1 if slot + 1 < index[3] else 0
    return slot


@inline
def hash_group(index: I64, text: U8, edges: U32, first: int, count: int, keys: I64) -> None:
    slots, slot_count = pointer_to(index[0], np.int64), index[3]
    for at in range(count):
        start = i64(edges[2 * (first + at)])
        head, tag = head_and_tag(text, start, i64(edges[2 * (first + at) + 1]) - start)
        slot = home(head, tag, slot_count)
        prefetch(slots, 2 * slot)
        keys[3 * at], keys[3 * at + 1], keys[3 * at + 2] = slot, head, tag


@kernel
def look_up(index: I64, text: U8, edges: U32, words: int, absent: int, ids: U32) -> None:
    slots = pointer_to(index[0], np.int64)
    keys = on_stack(384, np.int64)
    for first in range(0, words, GROUP):
        count = min(GROUP, words - first)
        hash_group(index, text, edges, first, count, keys)
        for at in range(count):
            slot, head, tag = keys[3 * at], keys[3 * at + 1], keys[3 * at + 2]
            rest = slots[2 * slot + 1]
            if (slots[2 * slot] ^ head) | ((rest & LOW_HALF) ^ tag) or tag >= LONG_TAG:
                start = i64(edges[2 * (first + at)])
                length = i64(edges[2 * (first + at) + 1]) - start
                rest = slots[2 * probe(index, slot, head, tag, text, start, length) + 1]
            ids[first + at] = choose(rest != 0, shift_right(rest, 32), absent)


@kernel
def intern(index: I64, known: int, text: U8, edges: U32, words: int, ids: U32) -> int:
    """Look words up, giving the next ids to new ones; return how many are known afterwards.

    The caller has made room for every word to be new.
    """
    slots = pointer_to(index[0], np.int64)
    spellings, starts = pointer_to(index[1], np.uint8), pointer_to(index[2], np.int64)
    keys = on_stack(384, np.int64)
    for first in range(0, words, GROUP):
        count = min(GROUP, words - first)
        hash_group(index, text, edges, first, count, keys)
        for at in range(count):
            head, tag, start = keys[3 * at + 1], keys[3 * at + 2], i64(edges[2 * (first + at)])
            length = i64(edges[2 * (first + at) + 1]) - start
            slot = probe(index, keys[3 * at], head, tag, text, start, length)
            if slots[2 * slot + 1] == 0:
                slots[2 * slot], slots[2 * slot + 1] = head, known << 32 | tag
                for byte in range(length):
                    spellings[starts[known] + byte] = text[start + byte]
                spellings[starts[known] + length] = 10
                starts[known + 1] = starts[known] + length + 1
                known += 1
            ids[first + at] = shift_right(slots[2 * slot + 1], 32)
    return known


@kernel
def fill(index: I64, words: int) -> None:
    """Enter the first `words` spellings into empty slots."""
    slots, slot_count = pointer_to(index[0], np.int64), index[3]
    spellings, starts = pointer_to(index[1], np.uint8), pointer_to(index[2], np.int64)
    keys = on_stack(384, np.int64)
    for first in range(0, words, GROUP):
        count = min(GROUP, words - first)
        for at in range(count):
            start = starts[first + at]
            head, tag = head_and_tag(spellings, start, starts[first + at + 1] - start - 1)
            slot = home(head, tag, slot_count)
            prefetch(slots, 2 * slot)
            keys[3 * at], keys[3 * at + 1], keys[3 * at + 2] = slot, head, tag
        for at in range(count):
            slot = keys[3 * at]
            while slots[2 * slot + 1]:
                slot = slot + 1 if slot + 1 < slot_count else 0
            slots[2 * slot] = keys[3 * at + 1]
            slots[2 * slot + 1] = (first + at) << 32 | keys[3 * at + 2]
