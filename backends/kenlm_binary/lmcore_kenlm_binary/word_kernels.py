"""Find words by the hash that KenLM's files keep of them: MurmurHash64A with the seed 0.

`index` is the number of slots, then slots of | hash | id |, half of them empty (an id of -1).
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    i64,
    inline,
    kernel,
    load64,
    mix,
    multiply_high,
    on_stack,
    prefetch,
    shift_right,
)

FACTOR = 0xC6A4A7935BD1E995 - 2**64
GROUP = 128


@inline
def fold(value: int) -> int:
    folded: int = value ^ shift_right(value, 47)
    return folded


@inline
def murmur(text: U8, start: int, end: int) -> int:
    """Eight bytes must follow the word."""
    state = (end - start) * FACTOR
    while end - start >= 8:
        state = (state ^ fold(load64(text, start) * FACTOR) * FACTOR) * FACTOR
        start += 8
    if start < end:
        state = (state ^ load64(text, start) & ((1 << 8 * (end - start)) - 1)) * FACTOR
    return fold(fold(state) * FACTOR)


@inline
def home(index: I64, key: int) -> int:
    place: int = 2 + 2 * multiply_high(mix(key), index[0])
    return place


@inline
def place_of(index: I64, key: int) -> int:
    """The slot that holds the key, or the empty one where it belongs."""
    place = home(index, key)
    while index[place + 1] >= 0 and index[place] != key:
        place = place + 2 if place < 2 * index[0] else 2
    return place


@kernel
def hash_words(text: U8, starts: I64, words: int, hashes: I64) -> None:
    for word in range(words):
        hashes[word] = murmur(text, starts[word], starts[word + 1] - 1)


@kernel
def fill(index: I64, hashes: I64, words: int) -> None:
    for word in range(words):
        prefetch(index, home(index, hashes[min(word + 16, words - 1)]))
        place = place_of(index, hashes[word])
        index[place], index[place + 1] = hashes[word], word


@kernel
def look_up(index: I64, text: U8, edges: U32, words: int, absent: int, ids: U32) -> None:
    keys = on_stack(GROUP, np.int64)
    for first in range(0, words, GROUP):
        count = min(GROUP, words - first)
        for j in range(count):
            keys[j] = murmur(text, i64(edges[2 * (first + j)]), i64(edges[2 * (first + j) + 1]))
            prefetch(index, home(index, keys[j]))
        for j in range(count):
            found = index[place_of(index, keys[j]) + 1]
            ids[first + j] = found if found >= 0 else absent
