"""Turn a level's pointers back into the suffixes of the next. See families.py."""

from __future__ import annotations

from lmcore.kernel.ops import U32, i64, kernel


@kernel
def spread(starts: U32, entries: int, first: int, child: int, count: int, suffix: U32) -> None:
    """Fill in the zeroed suffixes of `count` children from number `child` on.

    They are those of the entries from number `first` on, all of which start before their end.
    """
    for entry in range(entries):
        suffix[max(i64(starts[entry]) - child, 0)] = first + entry
    latest = 0
    for index in range(count):
        latest = max(latest, i64(suffix[index]))
        suffix[index] = latest
