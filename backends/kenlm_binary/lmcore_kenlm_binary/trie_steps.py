"""The steps of a walk over a trie file; see trie_file.py for its records.

An n-gram's children are sorted by word, and ids follow the words' hashes, so they are spread evenly
and interpolation finds one in a few probes. The searches of a block advance together, a probe a
round, each prefetching its next.

Whatever a pointer holds, the range that it gives is cut to the records of the next level.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    choose,
    f64,
    float_from_bits,
    i64,
    inline,
    kernel,
    load64,
    pointer_to,
    prefetch,
    shift_right,
    tail,
)
from lmcore_kenlm_binary import layout as at

# What each token carries from pass to pass: a range of records. During a search also the word that
# is sought, the record to look at next, and the words on either side of the range.
LOW, HIGH, KEY, PLACE, BELOW, ABOVE = range(6)
ITEM = 6

LEAF_FLAG = 0
MARKS_ARE_COMPLETE = False  # see `rescore` in kernels.py

AHEAD = 8
ROUNDS = 16  # after these a search bisects, as interpolation is slow on uneven words


@inline
def bits_from(level: I64, bit: int) -> int:
    """At least 57 bits of the level's records."""
    bits: int = shift_right(load64(pointer_to(level[at.START], np.uint8), bit >> 3), bit & 7)
    return bits


@inline
def word_of(level: I64, record: int) -> int:
    word: int = bits_from(level, record * level[at.WIDTH]) & level[at.WORD_MASK]
    return word


@inline
def value_of(level: I64, record: int, field: int, implied: int) -> int:
    """The bits of a float32. If it is not quantised, it is stored without the `implied` bits."""
    code: int = bits_from(level, record * level[at.WIDTH] + level[field]) & level[field + 1]
    bins = level[field + 2]
    return i64(pointer_to(bins, np.uint32)[code]) if bins else code | implied


@inline
def low_bits(level: I64, record: int) -> int:
    mask: int = (1 << level[at.POINTER_BITS]) - 1
    return bits_from(level, record * level[at.WIDTH] + level[at.POINTER_AT]) & mask


@inline
def high_bits(level: I64, record: int) -> int:
    """The part of a pointer that is not in its record: the last offset at or before that."""
    offsets = pointer_to(level[at.OFFSETS], np.int64)
    bounds = tail(pointer_to(level[at.DIRECTORY], np.int64), record >> level[at.DIRECTORY_SHIFT])
    low, high = bounds[0], bounds[1]
    while high - low > 1:
        middle = (low + high) >> 1
        passed = offsets[middle] <= record
        low, high = choose(passed, middle, low), choose(passed, high, middle)
    bits: int = choose(offsets[high] <= record, high, low)
    return bits


@inline
def range_of(level: I64, record: int) -> tuple[int, int]:
    """A record's pointer and the next one's, between which its children are."""
    first, end = low_bits(level, record), low_bits(level, record + 1)
    if level[at.OFFSETS]:
        bits, high = level[at.POINTER_BITS], high_bits(level, record)
        following = pointer_to(level[at.OFFSETS], np.int64)[
            min(high + 1, level[at.CHILDREN] >> bits)
        ]
        first |= high << bits
        end |= (high if following > record + 1 else high_bits(level, record + 1)) << bits
    return first, min(end, level[at.CHILDREN])


@inline
def pointer_of(level: I64, record: int) -> int:
    high = high_bits(level, record) if level[at.OFFSETS] else 0
    pointer: int = high << level[at.POINTER_BITS] | low_bits(level, record)
    return pointer


@inline
def fetch(level: I64, record: int) -> None:
    prefetch(pointer_to(level[at.START], np.uint8), record * level[at.WIDTH] >> 3)


@inline
def fetch_unigram(level: I64, word: int) -> None:
    prefetch(pointer_to(level[at.START], np.int64), 2 * word)
    prefetch(pointer_to(level[at.START], np.int64), 2 * word + 3)


@inline
def unigram(level: I64, word: int, item: I64) -> tuple[int, bool]:
    """A word's value, and whether it has children."""
    entry = tail(pointer_to(level[at.START], np.int64), 2 * word)
    item[LOW], item[HIGH] = entry[1], entry[3]
    return entry[0], entry[1] < entry[3]


@inline
def guess(word: int, size: int, below: int, above: int) -> int:
    """Where in a range the word should be. It is KenLM's guess, to agree on a repeated n-gram."""
    return min(i64(f64(word - below) * f64(size) / f64(above - below + 1)), size - 1)


@inline
def narrow(level: I64, item: I64) -> bool:
    """Make one probe, and return whether another is needed."""
    word, place = item[KEY], item[PLACE]
    seen = word_of(level, place)
    early = seen < word
    low, high = choose(early, place + 1, item[LOW]), choose(early, item[HIGH], place)
    item[LOW], item[HIGH] = low, high
    item[BELOW], item[ABOVE] = choose(early, seen, item[BELOW]), choose(early, item[ABOVE], seen)
    unsettled: bool = (seen != word) & (low < high)
    return unsettled


@inline
def aim(level: I64, item: I64, bisect: bool) -> None:
    size = item[HIGH] - item[LOW]
    ahead = size >> 1 if bisect else guess(item[KEY], size, item[BELOW], item[ABOVE])
    item[PLACE] = item[LOW] + ahead
    fetch(level, item[PLACE])


@inline
def search(level: I64, live: I64, size: int, items: I64) -> None:
    """Leave each item's place at its word, or at another if its range lacks it."""
    source, waiting, rounds = live, tail(live, size), 0
    while size:
        kept = 0
        for j in range(size):
            token = waiting[kept] = source[j]
            kept += narrow(level, tail(items, ITEM * token))
        for j in range(kept):
            aim(level, tail(items, ITEM * waiting[j]), rounds >= ROUNDS)
        source, size, rounds = waiting, kept, rounds + 1


@inline
def fetch_offsets(level: I64, live: I64, size: int, items: I64) -> None:
    directory = pointer_to(level[at.DIRECTORY], np.int64)
    for j in range(size):
        place = items[ITEM * live[j] + PLACE] >> level[at.DIRECTORY_SHIFT]
        prefetch(pointer_to(level[at.OFFSETS], np.int64), directory[place])


@inline
def extend(
    level: I64, words: U32, spacing: int, first: int, live: I64, size: int,
    items: I64, values: I64, wanted: U8,
) -> None:  # fmt: skip
    """Put `words[first + token * spacing]` before each live token's n-gram, and look that up."""
    for j in range(size):
        item, word = tail(items, ITEM * live[j]), i64(words[first + live[j] * spacing])
        item[KEY], item[BELOW], item[ABOVE] = word, 0, level[at.WORD_LIMIT]
        aim(level, item, False)
    search(level, live, size, items)
    if level[at.OFFSETS]:
        fetch_offsets(level, live, size, items)
    for j in range(size):
        later = items[ITEM * live[min(j + AHEAD, size - 1)] + PLACE]
        fetch(level, later)
        fetch(level, later + 2)  # its range ends in the next record
        token = live[j]
        item = tail(items, ITEM * token)
        record = item[PLACE]
        found = word_of(level, record) == item[KEY]
        prob, backoff = (
            value_of(level, record, at.PROB, at.SIGN),
            value_of(level, record, at.BACKOFF, 0),
        )
        low, high = range_of(level, record)
        values[token] = choose(found, backoff << 32 | prob, at.MISSING)
        item[LOW], item[HIGH], wanted[token] = low, high, found & (low < high)


@kernel
def unpack_pointers(level: I64, first: int, count: int, pointers: I64) -> None:
    for j in range(count):
        pointers[j] = pointer_of(level, first + j)


@kernel
def unpack_values(level: I64, count: int, word: U32, prob: F32, backoff: F32) -> None:
    for record in range(count):
        word[record] = word_of(level, record)
        prob[record] = float_from_bits(value_of(level, record, at.PROB, at.SIGN))
        backoff[record] = float_from_bits(value_of(level, record, at.BACKOFF, 0))
