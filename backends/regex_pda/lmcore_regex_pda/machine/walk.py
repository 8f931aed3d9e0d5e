"""Find the longest literal rule from many starts at once. Every user of literal rules runs this.

Literals form a trie whose edges are runs of up to seven bytes. Its states' rows are laid over one
another in one array, so that the edge from a state on byte b is the cell `state + b`:

    cell   label  | bits to ignore (8) |        the edge's bytes, first lowest (56)       |
           link   |      next state, or 0 (32)      |   1 + the rule that ends here, or 0  |

No two states have the same number, so a cell whose first byte is b belongs to this state.

A lane is one attempt to match. A pass moves each live lane along one edge and prefetches its next
cell, so the lanes wait for memory together, and the loop has no branch that depends on the text.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    choose,
    i64,
    inline,
    load64,
    on_stack,
    prefetch,
    shift_right,
)

LANES = 256
LOW_HALF = 0xFFFFFFFF


class Lanes(NamedTuple):
    live: I64  # next cell << 32 | lane
    at: I64  # by lane: its place in the text, which must have 16 bytes of padding
    end: I64  # by lane: where a bounded walk stops
    found: I64  # by lane: 1 + its longest rule, or 0


@inline
def new_lanes() -> Lanes:
    return Lanes(
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
    )


@inline
def enter(text: U8, lanes: Lanes, lane: int, root: int, start: int) -> None:
    lanes.live[lane] = (root + i64(text[start])) << 32 | lane
    lanes.at[lane], lanes.found[lane] = start, 0


@inline
def walk(cells: I64, text: U8, lanes: Lanes, count: int, bounded: bool) -> None:
    """Run lanes 0 to count - 1. Unless `bounded`, the text must end in bytes that match nothing."""
    while count:
        kept = 0
        for place in range(count):
            cell, lane = shift_right(lanes.live[place], 32), lanes.live[place] & LOW_HALF
            label, at = cells[2 * cell], lanes.at[lane]
            ignored = shift_right(label, 56)
            follows = (load64(text, at) ^ label) << ignored == 0
            at += 8 - (ignored >> 3)
            if bounded:
                follows &= at <= lanes.end[lane]
            link = choose(follows, cells[2 * cell + 1], 0)
            lanes.found[lane] = choose(link & LOW_HALF != 0, link & LOW_HALF, lanes.found[lane])
            state = shift_right(link, 32)
            cell = state + i64(text[at])
            prefetch(cells, 2 * cell)
            lanes.live[kept], lanes.at[lane] = cell << 32 | lane, at
            kept += state != 0
        count = kept


@inline
def walk_starts(
    cells: I64, text: U8, lanes: Lanes, root: int, first: int, count: int, stop: int
) -> None:
    """Run a lane from each of `count` bytes in a row, none of them past `stop`."""
    for lane in range(count):
        enter(text, lanes, lane, root, first + lane)
        lanes.end[lane] = stop
    walk(cells, text, lanes, count, True)
