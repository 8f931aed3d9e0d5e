"""The steps of a walk over a trie file; see trie_file.py for its records.

A node is the index of an n-gram's first child. Children are sorted by word, and ids follow the
words' hashes, so they are spread evenly and interpolation finds one in a few probes. The searches
of a block advance together, a probe a round, each prefetching its next.

Whatever a pointer holds, the range that it gives is cut to the records of the next level.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U32,
    address_of,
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

# A search also holds the range that is left, and the words on either side of that range.
LOW, HIGH, BELOW, ABOVE = range(3, 7)
ITEM = at.TRIE_ITEM
MARKS_ARE_COMPLETE = False  # see `rescore` in kernels.py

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
    if level[at.OFFSETS] == 0:
        return 0
    offsets = pointer_to(level[at.OFFSETS], np.int64)
    bounds = tail(pointer_to(level[at.DIRECTORY], np.int64), record >> level[at.DIRECTORY_SHIFT])
    low, high = bounds[0], bounds[1]
    while high - low > 1:
        middle = (low + high) >> 1
        passed = offsets[middle] <= record
        low, high = choose(passed, middle, low), choose(passed, high, middle)
    bits: int = choose(offsets[high] <= record, high, low) << level[at.POINTER_BITS]
    return bits


@inline
def pointer_of(level: I64, record: int) -> int:
    return high_bits(level, record) | low_bits(level, record)


@inline
def fetch(level: I64, record: int) -> None:
    prefetch(pointer_to(level[at.START], np.uint8), record * level[at.WIDTH] >> 3)


@inline
def fetch_unigram(level: I64, word: int) -> None:
    prefetch(pointer_to(level[at.START], np.int64), 2 * word)
    prefetch(pointer_to(level[at.START], np.int64), 2 * word + 3)


@inline
def unigram(level: I64, word: int) -> tuple[float, int, int, int]:
    """Its prob, the bits of its backoff, its node, and the number of its children."""
    entry = tail(pointer_to(level[at.START], np.int64), 2 * word)
    return float_from_bits(entry[0]), shift_right(entry[0], 32), entry[1], entry[3] - entry[1]


@inline
def guess(word: int, size: int, below: int, above: int) -> int:
    """Where in a range the word should be. It is KenLM's guess, to agree on a repeated n-gram."""
    return min(i64(f64(word - below) * f64(size) / f64(above - below + 1)), size - 1)


@inline
def aim(level: I64, item: I64, node: int, children: int, word: int, wanted: bool) -> None:
    """Begin the search for a node's child."""
    place = choose(wanted, node + guess(word, children, 0, level[at.WORD_LIMIT]), 0)
    fetch(level, place)
    item[at.KEY], item[at.PLACE], item[LOW], item[HIGH] = word, place, node, node + children
    item[BELOW], item[ABOVE] = 0, level[at.WORD_LIMIT]


@inline
def narrow(level: I64, item: I64, bisect: bool, waiting: I64, count: int) -> int:
    """Make one probe. Add the item to the `count` that are waiting if it needs another."""
    word, place = item[at.KEY], item[at.PLACE]
    seen = word_of(level, place)
    early = seen < word
    low, high = choose(early, place + 1, item[LOW]), choose(early, item[HIGH], place)
    below, above = choose(early, seen, item[BELOW]), choose(early, item[ABOVE], seen)
    item[LOW], item[HIGH], item[BELOW], item[ABOVE] = low, high, below, above
    unsettled = (seen != word) & (low < high)
    following = low + ((high - low) >> 1 if bisect else guess(word, high - low, below, above))
    item[at.PLACE] = choose(unsettled, following, place)
    fetch(level, choose(unsettled, following, place + 2))  # a range ends in the next record
    waiting[count] = address_of(item, 0)
    return count + int(unsettled)


@inline
def search(level: I64, items: I64, size: int, waiting: I64) -> None:
    """Leave each item's place at its word, or at another if its range lacks it."""
    count = rounds = 0
    for j in range(size):
        count = narrow(level, tail(items, ITEM * j), False, waiting, count)
    while count:
        size, count, rounds = count, 0, rounds + 1
        for j in range(size):
            count = narrow(level, pointer_to(waiting[j], np.int64), rounds > ROUNDS, waiting, count)


@inline
def outcome(level: I64, item: I64) -> tuple[bool, float]:
    """Whether a search found its n-gram, and if so the prob."""
    record = item[at.PLACE]
    prob = float_from_bits(value_of(level, record, at.PROB, at.SIGN))
    return word_of(level, record) == item[at.KEY], prob


@inline
def as_parent(level: I64, item: I64) -> tuple[int, int, int]:
    """What `unigram` gives after the prob, for the n-gram found in a level below the top."""
    record = item[at.PLACE]
    first, end = pointer_of(level, record), min(pointer_of(level, record + 1), level[at.CHILDREN])
    return value_of(level, record, at.BACKOFF, 0), first, end - first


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
