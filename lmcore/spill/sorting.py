"""Sort more rows than fit in memory: sorted runs on tapes, then merges."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import FAN_IN, Workspace
from lmcore.threads import ordered_map

kernels = Kernels("lmcore.spill.sort_kernels")

_LEAST_PER_THREAD = 1 << 15
_LEAST_SEGMENT = 17  # the kernel leaves no shorter range on its stack


def sorted_rows(
    space: Workspace, blocks: Iterable[Array], width: int, keys: int, most: int
) -> Iterator[Array]:
    """Sort up to `most` rows of int64s by their first `keys` columns.

    Each block that is yielded is valid until the next is asked for. If one sort feeds another of
    no wider rows, the two together borrow no more than two buffers at a time.
    """
    most = max(most, 1)
    capacity = max(1, min(most, space.quarter // (8 * width)))
    runs = _Runs(space, width, keys)
    buffer, rows, size = None, np.empty((0, width), np.int64), 0
    for block in blocks:
        if buffer is None:
            buffer = space.borrow(min(max(space.quarter // 8, width), most * max(width, 3)))
            rows = buffer[: capacity * width].reshape(capacity, width)
        while len(block):
            if size == capacity:
                runs.add([_sort(space, rows, keys)])
                size = 0
            taken = min(len(block), capacity - size)
            rows[size : size + taken], block = block[:taken], block[taken:]
            size += taken
    if buffer is None:
        return
    rows = _sort(space, rows[:size], keys)
    if runs.by_size:
        runs.add([rows])
    else:
        step = space.block_rows(8 * width)
        yield from (rows[start : start + step] for start in range(0, size, step))
    space.give_back(buffer)
    del buffer, rows
    yield from runs.merged()


def _sort(space: Workspace, rows: Array, keys: int) -> Array:
    spare = space.borrow(max(rows.size, rows.base.size if rows.base is not None else 0))

    def refined(segments: Array, once: bool = False) -> Array:
        deepest = len(segments) + int(np.diff(segments).sum()) // _LEAST_SEGMENT
        stack = np.empty((min(deepest, len(segments) + 2048 * 7 * keys), 2), np.int64)
        stack[: len(segments)] = segments
        depth = kernels.sort_segments(rows, spare, rows.shape[1], keys, stack, len(segments), once)
        return stack[:depth].copy()

    threads = space.threads
    share = max(len(rows) // threads, _LEAST_PER_THREAD)
    large, small = np.array([[0, len(rows)]], np.int64), []
    while len(large):
        is_large = np.diff(large)[:, 0] > share
        small.append(large[~is_large])
        parts = [refined(segment[None], once=True) for segment in large[is_large]]
        large = np.concatenate([large[:0], *parts])
    segments = np.concatenate(small)
    turns = np.cumsum(np.diff(segments)[:, 0]) // (share // 4)
    for _ in ordered_map(refined, np.split(segments, np.flatnonzero(np.diff(turns)) + 1), threads):
        pass
    space.give_back(spare)
    return rows


class _Runs:
    """Sorted tapes. FAN_IN of one size are merged into one of the next, so few files are open."""

    def __init__(self, space: Workspace, width: int, keys: int) -> None:
        self._space, self._width, self._keys = space, width, keys
        self.by_size: list[list[Tape]] = []

    def add(self, blocks: Iterable[Array], size: int = 0) -> None:
        run = self._written(blocks)
        if size == len(self.by_size):
            self.by_size.append([])
        if len(self.by_size[size]) == FAN_IN:
            full, self.by_size[size] = self.by_size[size], []
            self.add(self._merge(full), size + 1)
        self.by_size[size].append(run)

    def merged(self) -> Iterator[Array]:
        runs = [run for same in self.by_size for run in same]
        while len(runs) > FAN_IN:
            count = min(FAN_IN, len(runs) - FAN_IN + 1)
            runs = [*runs[count:], self._written(self._merge(runs[:count]))]
        return self._merge(runs)

    def _written(self, blocks: Iterable[Array]) -> Tape:
        return Tape.of(self._space, blocks, np.int64, self._width)

    def _merge(self, runs: list[Tape]) -> Iterator[Array]:
        readers = [iter(run) for run in runs]
        held: list[Array | None] = [None] * len(runs)  # keeps the addresses valid
        cursors, ends = np.zeros((2, len(runs)), np.int64)
        winners = np.empty(2 * len(runs), np.int64)
        out, size = np.empty((self._space.block_rows(8 * self._width), self._width), np.int64), 0
        while readers:
            for run in np.flatnonzero(cursors == ends)[::-1]:
                held[run] = block = next(readers[run], None)
                if block is None:
                    del readers[run], held[run]
                    runs.pop(run).discard()
                    cursors, ends = np.delete(cursors, run), np.delete(ends, run)
                else:
                    cursors[run] = block.ctypes.data
                    ends[run] = cursors[run] + block.nbytes
            if readers:
                shape = len(readers), self._width, self._keys
                size += kernels.merge(cursors, ends, *shape, winners, out[size:], len(out) - size)
            if size == len(out) or (size and not readers):
                yield out[:size]
                size = 0
