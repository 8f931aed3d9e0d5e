"""Rows that are written once, in order: the first in memory, and the rest on disk."""

from __future__ import annotations

import bisect
import threading
from collections.abc import Iterable, Iterator
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from lmcore.arrays import Array, aligned_zeros
from lmcore.spill.workspace import Workspace


class Tape:
    """Has an array's `len`, `dtype`, `shape`, `nbytes` and slices. Threads may read it at once.

    With the number of rows that are `expected`, it is one array if they fit, and else all on disk.
    """

    def __init__(
        self, space: Workspace, dtype: DTypeLike, width: int | None = None, expected: int = 0
    ) -> None:
        self._space, self.dtype = space, np.dtype(dtype)
        self._row_shape = () if width is None else (width,)
        self._row_bytes = self.dtype.itemsize * (width or 1)
        self._blocks: list[Array] = []
        self._ends = [0]  # the first row of each block, and then the first that is on disk
        self._rows = self._reserved = 0
        self._file: IO[bytes] | None = None
        self._seeking = threading.Lock()
        self._room = self._new_rows(0)  # for the first block
        if expected and self._reserve(expected):
            self._room = aligned_zeros(expected * (width or 1), dtype).reshape(-1, *self._row_shape)
        elif expected and space.spills:
            self._file = space.new_file()

    @classmethod
    def of(
        cls,
        space: Workspace,
        blocks: Iterable[Array],
        dtype: DTypeLike,
        width: int | None = None,
        expected: int = 0,
    ) -> Tape:
        tape = cls(space, dtype, width, expected)
        for block in blocks:
            tape.append(block)
        return tape

    def __len__(self) -> int:
        return self._rows

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._rows, *self._row_shape)

    @property
    def nbytes(self) -> int:
        return self._rows * self._row_bytes

    @property
    def is_one_array(self) -> bool:
        """If so, any slice of it costs nothing."""
        return self._rows <= len(self._room)

    def append(self, rows: Array) -> None:
        """Add a copy of these rows."""
        if fitting := min(len(rows), max(len(self._room) - self._rows, 0)):
            self._room[self._rows : self._rows + fitting] = rows[:fitting]
            self._rows += fitting
            self._blocks, self._ends = [self._room[: self._rows]], [0, self._rows]
        step = self._space.block_rows(self._row_bytes)
        for start in range(fitting, len(rows), step):
            block = rows[start : start + step]
            if self._file is None and (self._reserve(len(block)) or not self._space.spills):
                self._blocks.append(np.array(block, self.dtype, order="C"))
                self._ends.append(self._rows + len(block))
            else:
                self._file = self._file or self._space.new_file()
                self._write(self._file, self._rows - self._ends[-1], block)
            self._rows += len(block)

    def __getitem__(self, some: slice) -> Array:
        """Consecutive rows, which must not be changed."""
        start, stop, _ = some.indices(self._rows)
        parts, ends = [], self._ends
        while start < min(stop, ends[-1]):
            block = bisect.bisect_right(ends, start) - 1
            parts.append(self._blocks[block][start - ends[block] : stop - ends[block]])
            start += len(parts[-1])
        if start < stop:
            parts.append(self._read(start - ends[-1], stop - start))
        return parts[0] if len(parts) == 1 else np.concatenate([self._room[:0], *parts])

    def __iter__(self) -> Iterator[Array]:
        """Blocks of rows, of no fixed size."""
        step = self._space.block_rows(self._row_bytes)
        for first, end in zip(self._ends, [*self._ends[1:], self._rows], strict=True):
            yield from (self[start : min(start + step, end)] for start in range(first, end, step))

    def drained(self) -> Iterator[Array]:
        """Its blocks for the last time: it is then discarded."""
        yield from self
        self.discard()

    def take(self, indices: Array, axis: int = 0) -> Array:
        """As an array's, but for indices that never decrease, and so in one pass."""
        found, done = self._new_rows(len(indices)), 0
        reach = self._rows if self.is_one_array else self._space.block_rows(self._row_bytes)
        while done < len(indices):
            first = int(indices[done])
            last = min(first + reach, self._rows, int(indices[-1]) + 1) - 1
            if last < first:
                raise IndexError(f"row {first} is out of order, or beyond a tape of {self._rows}")
            end = int(np.searchsorted(indices, indices.dtype.type(last), "right"))
            self[first : last + 1].take(indices[done:end] - first, 0, found[done:end], "clip")
            done = end
        return found

    def spill(self) -> None:
        """Move what is in memory to disk, to make room for something else."""
        if self._blocks and self._space.spills:
            file, rows = self._space.new_file(), 0
            for block in self:
                self._write(file, rows, block)
                rows += len(block)
            self.discard()
            self._file, self._rows = file, rows

    def discard(self) -> None:
        """Give its memory and its file back. It is then empty."""
        self._space.release(self._reserved)
        if self._file:
            self._file.close()
        self._blocks, self._ends, self._room, self._file = [], [0], self._new_rows(0), None
        self._rows = self._reserved = 0

    def _new_rows(self, count: int) -> Array:
        return np.empty((count, *self._row_shape), self.dtype)

    def _reserve(self, rows: int) -> bool:
        if fits := self._space.reserve(rows * self._row_bytes):
            self._reserved += rows * self._row_bytes
        return fits

    def _write(self, file: IO[bytes], row: int, block: Array) -> None:
        rest = np.ascontiguousarray(block, self.dtype).reshape(-1).view(np.uint8).data
        with self._space.disk_errors(), self._seeking:
            file.seek(row * self._row_bytes)
            while rest:
                rest = rest[file.write(rest) :]

    def _read(self, row: int, count: int) -> Array:
        assert self._file
        block = self._new_rows(count)
        rest = block.reshape(-1).view(np.uint8).data
        with self._space.disk_errors(), self._seeking:
            self._file.seek(row * self._row_bytes)
            while rest:
                if not (size := self._file.readinto(rest)):  # type: ignore[attr-defined]
                    raise OSError("a file was cut short")
                rest = rest[size:]
        return block


# What is read only by `len`, by slices, and by `take` with indices that never decrease.
Column: TypeAlias = "Array | Tape"


def whole(column: Column) -> Array:
    """All of a column as one array. A tape is used up."""
    if not isinstance(column, Tape):
        return column
    array = column[:]
    column.discard()
    return array


def loaded_size(*columns: Column) -> int:
    """The memory that `column[:]` would add for these."""
    return sum(c.nbytes for c in columns if isinstance(c, Tape) and not c.is_one_array)
