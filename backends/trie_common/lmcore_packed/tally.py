"""The distinct values of a column, and how often each occurs, within a bound on memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Tape, Workspace, sorted_rows
from lmcore_packed.directory import kernels

Reader = Callable[[slice], Array]  # gives some rows of a column, on any thread

_COUNT_BITS = 31  # of an int64 that has a key above them


class Tally(NamedTuple):
    keys: Array
    counts: Array


def tallies(space: Workspace, keys: Reader, count: int) -> Iterator[Tally]:
    """Each distinct one of `count` uint32s once, from the least up. Call it outside any sort."""
    if space.has_room(4 * count):
        yield from _sorted_tallies(space, keys, 0, count)
        return
    reach = min(max(space.quarter // 2, space.step), (1 << _COUNT_BITS) - 1)
    parts = Tape(space, np.int64, 1)
    for first in range(0, count, reach):
        for part in _sorted_tallies(space, keys, first, min(reach, count - first)):
            parts.append(((part.keys.astype(np.int64) << _COUNT_BITS) | part.counts)[:, None])
    yield from _added_up(sorted_rows(space, parts.drained(), 1, 1, len(parts)))


def _sorted_tallies(space: Workspace, keys: Reader, first: int, count: int) -> Iterator[Tally]:
    held = np.empty(count, np.uint32)

    def load(some: slice) -> None:
        held[some] = keys(slice(first + some.start, first + some.stop))

    for _ in space.map_steps(load, count):
        pass
    held.sort()
    counted = 0
    for some in space.steps(count - 1):
        size = some.stop - some.start
        distinct, counts = np.empty(size, np.uint32), np.empty(size, np.int64)
        before = some.start - counted
        if found := kernels.count_repeats(held[some.start :], size, before, distinct, counts):
            counted += int(counts[:found].sum())
            yield Tally(distinct[:found], counts[:found])
    if count:
        yield Tally(held[-1:].copy(), np.array([count - counted], np.int64))


def _added_up(blocks: Iterable[Array]) -> Iterator[Tally]:
    """Each block's last key is held back, as the next block may have more of it."""
    held = Tally(np.empty(0, np.uint32), np.empty(0, np.int64))
    for rows in blocks:
        keys = np.append(held.keys, (rows >> _COUNT_BITS).astype(np.uint32))
        counts = np.append(held.counts, rows & ((1 << _COUNT_BITS) - 1))
        firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        keys, counts = keys[firsts], np.add.reduceat(counts, firsts)
        yield Tally(keys[:-1], counts[:-1])
        held = Tally(keys[-1:], counts[-1:])
    yield held
