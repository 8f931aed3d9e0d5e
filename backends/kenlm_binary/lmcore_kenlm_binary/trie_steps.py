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
from lmcore_kenlm_binary.layout import MISSING, SIGN, Search, TrieLevel, TrieWork

Work = TrieWork

LEAF_FLAG = 0

UNIGRAM_SIZE = 16
AHEAD = 8
ROUNDS = 16  # after these a search bisects, as interpolation is slow on uneven words


@inline
def bits_from(level: TrieLevel, record: int, first_bit: int) -> int:
    """At least 57 bits of the level's records."""
    bit = record * level.width + first_bit
    bits: int = shift_right(load64(level.records, bit >> 3), bit & 7)
    return bits


@inline
def word_of(level: TrieLevel, record: int) -> int:
    return bits_from(level, record, 0) & level.word_mask


@inline
def prob_of(level: TrieLevel, record: int) -> int:
    """The bits of a float32."""
    code, bins = bits_from(level, record, level.prob_at) & level.prob_mask, level.prob_bins
    return i64(pointer_to(bins, np.uint32)[code]) if bins else code | SIGN


@inline
def backoff_of(level: TrieLevel, record: int) -> int:
    code, bins = bits_from(level, record, level.backoff_at) & level.backoff_mask, level.backoff_bins
    return i64(pointer_to(bins, np.uint32)[code]) if bins else code


@inline
def low_bits(level: TrieLevel, record: int) -> int:
    mask: int = (1 << level.pointer_bits) - 1
    return bits_from(level, record, level.pointer_at) & mask


@inline
def high_bits(level: TrieLevel, record: int) -> int:
    """The part of a pointer that is not in its record: the last offset at or before that."""
    offsets, bounds = level.offsets, tail(level.directory, record >> level.directory_shift)
    low, high = bounds[0], bounds[1]
    while high - low > 1:
        middle = (low + high) >> 1
        passed = offsets[middle] <= record
        low, high = choose(passed, middle, low), choose(passed, high, middle)
    bits: int = choose(offsets[high] <= record, high, low)
    return bits


@inline
def range_of(level: TrieLevel, record: int) -> tuple[int, int]:
    """A record's pointer and the next one's, between which its children are."""
    first, end = low_bits(level, record), low_bits(level, record + 1)
    if level.has_offsets:
        bits, high = level.pointer_bits, high_bits(level, record)
        following = level.offsets[min(high + 1, level.children >> bits)]
        first |= high << bits
        end |= (high if following > record + 1 else high_bits(level, record + 1)) << bits
    return first, min(end, level.children)


@inline
def pointer_of(level: TrieLevel, record: int) -> int:
    high = high_bits(level, record) if level.has_offsets else 0
    return (high << level.pointer_bits) | low_bits(level, record)


@inline
def fetch(level: TrieLevel, record: int) -> None:
    prefetch(level.records, (record * level.width) >> 3)


@inline
def fetch_unigram(level: TrieLevel, word: int) -> None:
    prefetch(level.records, UNIGRAM_SIZE * word)
    prefetch(level.records, UNIGRAM_SIZE * (word + 1) + 8)


@inline
def unigram(level: TrieLevel, word: int, search: Search) -> tuple[int, bool]:
    """A word's value, and whether it has children."""
    entry = tail(level.records, UNIGRAM_SIZE * word)
    value, low, high = load64(entry, 0), load64(entry, 8), load64(entry, UNIGRAM_SIZE + 8)
    search.low, search.high = low, high
    return value, low < high


@inline
def guess(word: int, size: int, below: int, above: int) -> int:
    """Where in a range the word should be. It is KenLM's guess, to agree on a repeated n-gram."""
    return min(i64(f64(word - below) * f64(size) / f64(above - below + 1)), size - 1)


@inline
def narrow(level: TrieLevel, search: Search) -> bool:
    """Make one probe, and return whether another is needed."""
    word, place = search.word, search.place
    seen = word_of(level, place)
    early = seen < word
    low, high = choose(early, place + 1, search.low), choose(early, search.high, place)
    search.low, search.high = low, high
    search.below, search.above = (
        choose(early, seen, search.below),
        choose(early, search.above, seen),
    )
    unsettled: bool = (seen != word) & (low < high)
    return unsettled


@inline
def aim(level: TrieLevel, search: Search, bisect: bool) -> None:
    size = search.high - search.low
    ahead = size >> 1 if bisect else guess(search.word, size, search.below, search.above)
    search.place = search.low + ahead
    fetch(level, search.place)


@inline
def settle(level: TrieLevel, live: I64, size: int, searches: Search) -> None:
    """Leave each search's place at its word, or at another if its range lacks it."""
    source, waiting, rounds = live, tail(live, size), 0
    while size:
        kept = 0
        for j in range(size):
            token = waiting[kept] = source[j]
            kept += narrow(level, searches[token])
        for j in range(kept):
            aim(level, searches[waiting[j]], rounds >= ROUNDS)
        source, size, rounds = waiting, kept, rounds + 1


@inline
def fetch_offsets(level: TrieLevel, live: I64, size: int, searches: Search) -> None:
    for j in range(size):
        prefetch(level.offsets, level.directory[searches[live[j]].place >> level.directory_shift])


@inline
def extend(
    level: TrieLevel, words: U32, spacing: int, first: int, size: int, work: Work, values: I64
) -> None:
    """Put `words[first + token * spacing]` before each live token's n-gram, and look that up."""
    live, searches, wanted = work.live, work.items, work.wanted
    for j in range(size):
        search, word = searches[live[j]], i64(words[first + live[j] * spacing])
        search.word, search.below, search.above = word, 0, level.word_limit
        aim(level, search, False)
    settle(level, live, size, searches)
    if level.has_offsets:
        fetch_offsets(level, live, size, searches)
    for j in range(size):
        later = searches[live[min(j + AHEAD, size - 1)]].place
        fetch(level, later)
        fetch(level, later + 2)  # its range ends in the next record
        token = live[j]
        search = searches[token]
        record = search.place
        found = word_of(level, record) == search.word
        value = (backoff_of(level, record) << 32) | prob_of(level, record)
        low, high = range_of(level, record)
        values[token] = choose(found, value, MISSING)
        search.low, search.high, wanted[token] = low, high, found & (low < high)


@inline
def start_alone(levels: TrieLevel, row: U32, length: int, searches: Search) -> int:
    """Begin a walk along one row, newest word first, and return its unigram's value."""
    return unigram(levels[0], i64(row[0]), searches)[0]


@inline
def extend_alone(levels: TrieLevel, row: U32, n: int, search: Search) -> int:
    """The value of the row's first n + 1 words, after that of its first n was found."""
    level, word, low, high = levels[n], i64(row[n]), search.low, search.high
    below, above, rounds = 0, level.word_limit, 0
    while low < high:
        size = high - low
        record = low + (size >> 1 if rounds >= ROUNDS else guess(word, size, below, above))
        fetch(level, record + 2)  # its range ends in the next record
        seen = word_of(level, record)
        if seen == word:
            search.low, search.high = range_of(level, record)
            return (backoff_of(level, record) << 32) | prob_of(level, record)
        if seen < word:
            low, below = record + 1, seen
        else:
            high, above = record, seen
        rounds += 1
    return MISSING


@kernel
def unpack_pointers(level: TrieLevel, first: int, count: int, pointers: I64) -> None:
    for j in range(count):
        pointers[j] = pointer_of(level, first + j)


@kernel
def unpack_values(
    level: TrieLevel, first: int, count: int, word: U32, prob: F32, backoff: F32
) -> None:
    for j in range(count):
        word[j] = word_of(level, first + j)
        prob[j] = float_from_bits(prob_of(level, first + j))
        backoff[j] = float_from_bits(backoff_of(level, first + j))
