"""Find words by the hash that KenLM's files keep of them: MurmurHash64A with the seed 0."""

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
from lmcore_kenlm_binary.layout import WordIndex, WordSlot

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
        state = (state ^ (fold(load64(text, start) * FACTOR) * FACTOR)) * FACTOR
        start += 8
    if start < end:
        last_bytes = load64(text, start) & ((1 << (8 * (end - start))) - 1)
        state = (state ^ last_bytes) * FACTOR
    return fold(fold(state) * FACTOR)


@inline
def home(index: WordIndex, key: int) -> int:
    place: int = multiply_high(mix(key), index.size)
    return place


@inline
def slot_of(index: WordIndex, key: int) -> WordSlot:
    """The slot that holds the key, or the empty one where it belongs."""
    slots, place = WordSlot.at(index.slots), home(index, key)
    while slots[place].id >= 0 and slots[place].key != key:
        place = place + 1 if place + 1 < index.size else 0
    return slots[place]


@kernel
def hash_words(text: U8, starts: I64, words: int, hashes: I64) -> None:
    for word in range(words):
        hashes[word] = murmur(text, starts[word], starts[word + 1] - 1)


@kernel
def fill(index: WordIndex, hashes: I64, words: int) -> None:
    for word in range(words):
        prefetch(WordSlot.at(index.slots), home(index, hashes[min(word + 16, words - 1)]))
        slot = slot_of(index, hashes[word])
        slot.key, slot.id = hashes[word], word


@kernel
def look_up(index: WordIndex, text: U8, edges: U32, words: int, absent: int, ids: U32) -> None:
    keys = on_stack(GROUP, np.int64)
    for first in range(0, words, GROUP):
        count = min(GROUP, words - first)
        for j in range(count):
            keys[j] = murmur(text, i64(edges[2 * (first + j)]), i64(edges[2 * (first + j) + 1]))
            prefetch(WordSlot.at(index.slots), home(index, keys[j]))
        for j in range(count):
            found = slot_of(index, keys[j]).id
            ids[first + j] = found if found >= 0 else absent


@kernel
def copy_words(text: U8, starts: I64, words: U32, count: int, listed: U8) -> None:
    """Put these words one after another, each with the byte that ends it."""
    size = 0
    for j in range(count):
        for place in range(starts[words[j]], starts[i64(words[j]) + 1]):
            listed[size] = text[place]
            size += 1
