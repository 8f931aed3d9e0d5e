"""Walk sorted entries beside sorted questions, a window of the entries at a time."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U32, choose, i64, kernel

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
def compare_rows(rows: U32, n: int, count: int, last: U32, repeats: I64) -> int:
    """List the rows that equal the one before, and count them; -1 if the rows are out of order.

    The order is by the last word first. `last` comes before the first row.
    """
    repeated = 0
    for row in range(count):
        difference = 0
        for place in range(n):
            before = i64(rows[(row - 1) * n + place]) if row else i64(last[place])
            here = i64(rows[row * n + place]) - before
            difference = choose(here != 0, here, difference)
        if difference < 0:
            return -1
        repeats[repeated] = row
        repeated += difference == 0
    return repeated
