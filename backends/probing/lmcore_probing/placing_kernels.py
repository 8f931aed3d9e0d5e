"""Find a slot for each n-gram of one order, and mark the entries of the order below."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import U8, U32, choose, i64, inline, kernel, on_stack, prefetch
from lmcore_probing.buckets import home_bucket, left_bit, right_bit
from lmcore_probing.layout import SEED_SHIFT, SEEDS

AHEAD = 16
LARGE = 64  # no seed fits a family of this size much better than another
AT_ONCE = 4  # the seeds whose buckets are fetched ahead, for a family of one
RING = AHEAD * AT_ONCE
FULL = 0x80  # in a bucket's count: some key spilled from it
SEED_IN_MARKS = SEED_SHIFT - 32


@kernel
def count_sizes(starts: U32, families: int, largest: int, by_size: U32) -> None:
    for family in range(families):
        by_size[min(i64(starts[family + 1]) - i64(starts[family]), largest)] += 1


@kernel
def list_by_size(starts: U32, families: int, largest: int, places: U32, listed: U32) -> None:
    """`places` says where those of each size go. All the empty ones share one spare place."""
    for family in range(families):
        size = min(i64(starts[family + 1]) - i64(starts[family]), largest)
        listed[places[size]] = family
        places[size] += size > 0


@kernel
def mark_extensions(
    count: int, suffix: U32, word: U32, context: U32,
    endings_below: U8, filter_bits: int, marks: U32, endings: U8,
) -> None:  # fmt: skip
    """Set the filter bits that these n-grams need in the order below, and list their endings."""
    for ngram in range(count):
        prefetch(marks, context[min(ngram + 4 * AHEAD, count - 1)])
        endings[ngram] = ending = endings_below[suffix[ngram]]
        marks[suffix[ngram]] |= left_bit(word[ngram], filter_bits)
        marks[context[ngram]] |= right_bit(ending, filter_bits)


@inline
def seeded_bucket(suffix_slot: int, word: int, seed: int, buckets: int) -> int:
    return home_bucket(suffix_slot, word, seed << SEED_IN_MARKS, buckets)


@inline
def best_seed(
    words: U32, first: int, end: int, suffix_slot: int, counts: U8, buckets: int, lanes: int
) -> int:
    """The first seed that finds room for the whole family, or else the one that spills least."""
    best, fewest = 0, end - first + 1
    for seed in range(SEEDS if end - first < LARGE else 0):
        spills = 0
        for member in range(first, end):
            spills += counts[seeded_bucket(suffix_slot, words[member], seed, buckets)] >= lanes
        best, fewest = choose(spills < fewest, seed, best), min(spills, fewest)
        if spills == 0:
            break
    return best


@inline
def later_seed(
    suffix_slot: int, word: int, counts: U8, buckets: int, lanes: int
) -> tuple[int, int]:
    """`best_seed` and its bucket, for a family of one that the first seeds found no room for."""
    for seed in range(AT_ONCE, SEEDS):
        bucket = seeded_bucket(suffix_slot, word, seed, buckets)
        if counts[bucket] < lanes:
            return seed, bucket
    return 0, seeded_bucket(suffix_slot, word, 0, buckets)


@inline
def take_slot(bucket: int, counts: U8, buckets: int, lanes: int) -> int:
    """The first free one from this bucket on."""
    while counts[bucket] >= lanes:
        counts[bucket] |= FULL
        bucket = bucket + 1 if bucket + 1 < buckets else 0
    counts[bucket] += 1
    return bucket * lanes + i64(counts[bucket]) - 1


@kernel
def choose_slots(
    families: U32, family_count: int, starts: U32, suffix_slots: U32,
    counts: U8, buckets: int, lanes: int, marks: U32, members: U32,
) -> None:  # fmt: skip
    """Give each family, in the order listed, a seed; and replace each member's word by a slot."""
    for family in range(family_count):
        later = i64(families[min(family + 2 * AHEAD, family_count - 1)])
        prefetch(starts, later)
        prefetch(suffix_slots, later)
        prefetch(marks, later)
        prefetch(members, i64(starts[families[min(family + AHEAD, family_count - 1)]]))

        suffix = i64(families[family])
        first, end = i64(starts[suffix]), i64(starts[suffix + 1])
        suffix_slot = i64(suffix_slots[suffix])
        seed = best_seed(members, first, end, suffix_slot, counts, buckets, lanes)
        marks[suffix] |= seed << SEED_IN_MARKS
        for member in range(first, end):
            bucket = seeded_bucket(suffix_slot, members[member], seed, buckets)
            members[member] = take_slot(bucket, counts, buckets, lanes)


@kernel
def choose_lone_slots(
    families: U32, family_count: int, starts: U32, suffix_slots: U32,
    counts: U8, buckets: int, lanes: int, marks: U32, members: U32,
) -> None:  # fmt: skip
    """`choose_slots` for families of one, as most are."""
    homes = on_stack(RING, np.int64)
    for family in range(-AHEAD, family_count):
        ring = AT_ONCE * (family & (AHEAD - 1))
        if family >= 0:
            suffix, seed, bucket = i64(families[family]), SEEDS, 0
            member = i64(starts[suffix])
            for tried in range(AT_ONCE - 1, -1, -1):
                has_room = counts[homes[ring + tried]] < lanes
                seed = choose(has_room, tried, seed)
                bucket = choose(has_room, homes[ring + tried], bucket)
            if seed == SEEDS:
                suffix_slot = i64(suffix_slots[suffix])
                seed, bucket = later_seed(suffix_slot, members[member], counts, buckets, lanes)
            marks[suffix] |= seed << SEED_IN_MARKS
            members[member] = take_slot(bucket, counts, buckets, lanes)
        if family + AHEAD < family_count:
            suffix = i64(families[family + AHEAD])
            suffix_slot, word = i64(suffix_slots[suffix]), i64(members[starts[suffix]])
            for seed in range(AT_ONCE):
                homes[ring + seed] = home = seeded_bucket(suffix_slot, word, seed, buckets)
                prefetch(counts, home)
