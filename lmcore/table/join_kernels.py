"""Walk sorted entries beside sorted questions, a window of the entries at a time."""

from __future__ import annotations

from lmcore.kernel.ops import F32, U32, choose, f32, i64, kernel

ABSENT = 0xFFFFFFFF


@kernel
def join(
    suffix: U32, word: U32, entries: int, first: int,
    parents: U32, wanted: U32, count: int, found: U32,
) -> int:  # fmt: skip
    """Find (parent, word) pairs among the entries from number `first` on, until those run out.

    Return how many pairs were settled.
    """
    entry = pair = 0
    while entry < entries and pair < count:
        have = (i64(suffix[entry]) << 32) | i64(word[entry])
        want = (i64(parents[pair]) << 32) | i64(wanted[pair])
        found[pair] = choose(have == want, first + entry, ABSENT)
        entry += have < want
        pair += have >= want
    return pair


@kernel
def count_families(suffix: U32, entries: int, first_parent: int, sizes: U32) -> None:
    for entry in range(entries):
        sizes[i64(suffix[entry]) - first_parent] += 1


@kernel
def flush_below(values: F32, count: int, least: float, out: F32) -> None:
    """Copy the values, with 0 for each that is smaller than `least` in size."""
    for place in range(count):
        out[place] = choose(abs(values[place]) < f32(least), f32(0), values[place])
