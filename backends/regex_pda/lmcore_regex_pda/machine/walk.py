"""Find the longest literal rule from many starts at once. Every user of literal rules runs this.

Literals form a trie whose edges are runs of up to seven bytes. Its states' rows are laid over one
another in one array, so that the edge from a state on byte b is the cell `state + b`:

    cell   label  | -8 x length (8) |           the edge's bytes, first lowest (56)       |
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
    cell: I64  # for each live lane: twice its next cell,
    number: I64  # its number,
    at: I64  # and its place in the text
    end: I64  # by number: where a bounded walk stops
    found: I64  # by number: 1 + its longest rule, or 0


@inline
def new_lanes() -> Lanes:
    return Lanes(
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
        on_stack(LANES, np.int64),
    )


@inline
def keep(lanes: Lanes, place: int, cell: int, lane: int, at: int) -> None:
    lanes.cell[place], lanes.number[place], lanes.at[place] = cell, lane, at


@inline
def enter(text: U8, lanes: Lanes, lane: int, root: int, start: int, found: int) -> None:
    keep(lanes, lane, 2 * (root + i64(text[start])), lane, start)
    lanes.found[lane] = found


@inline
def move_lanes(cells: I64, text: U8, lanes: Lanes, count: int, bounded: bool) -> int:
    """One pass. Gives the number of lanes that are still live."""
    kept = 0
    for place in range(count):
        cell, lane, at = lanes.cell[place], lanes.number[place], lanes.at[place]
        label = cells[cell]
        follows = (load64(text, at) ^ label) << (label >> 56 & 63) == 0
        at -= label >> 59
        if bounded:
            follows &= at <= lanes.end[lane]
        link = choose(follows, cells[cell + 1], 0)
        lanes.found[lane] = choose(link & LOW_HALF != 0, link & LOW_HALF, lanes.found[lane])
        state = shift_right(link, 32)
        cell = 2 * (state + i64(text[at]))
        prefetch(cells, cell)
        keep(lanes, kept, cell, lane, at)
        kept += state != 0
    return kept


@inline
def walk(cells: I64, text: U8, lanes: Lanes, count: int, bounded: bool) -> None:
    """Run lanes 0 to count - 1 over a text that has 16 bytes of padding.

    Unless `bounded`, the text must end in bytes that match nothing.
    """
    while count:
        count = move_lanes(cells, text, lanes, count, bounded)


@inline
def walk_starts(
    cells: I64, text: U8, lanes: Lanes, root: int, first: int, count: int, stop: int
) -> None:
    """Run a lane from each of `count` bytes in a row, none of them past `stop`."""
    for lane in range(count):
        enter(text, lanes, lane, root, first + lane, 0)
        lanes.end[lane] = stop
    walk(cells, text, lanes, count, True)
