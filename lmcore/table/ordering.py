"""Bring rows of word ids into a table's order, which is by the last word first."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill.sorting import sorted_rows
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace

kernels = Kernels("lmcore.table.order_kernels")

NoteRepeats = Callable[[Array], None]  # is given the `lines` of rows that had come before


class Listed(NamedTuple):
    """Some n-grams of one order."""

    rows: Array  # uint32, leftmost word first
    prob: Array
    backoff: Array
    lines: Array  # int64: each row's line in the file, or 0 if no warning should name it

    @classmethod
    def without_lines(cls, rows: Array, prob: Array, backoff: Array) -> Listed:
        return cls(rows, prob, backoff, np.zeros(len(rows), np.int64))

    @property
    def n(self) -> int:
        return int(self.rows.shape[1])


class Repeats:
    """Finds the rows of one order that equal the row before."""

    def __init__(self) -> None:
        self._last: Array | None = None

    def among(self, rows: Array) -> Array | None:
        """Their numbers; or None if these rows are out of order, and then they are forgotten."""
        (count, n), repeats = rows.shape, np.empty(len(rows), np.int64)
        if not count:
            return repeats
        is_first = self._last is None
        found = kernels.compare_rows(rows, n, count, rows if is_first else self._last, repeats)
        if found < 0:
            return None
        self._last = rows[-1].copy()
        return repeats[is_first:found]


def is_in_order(rows: Array) -> bool:
    return Repeats().among(np.ascontiguousarray(rows)) is not None


def without(batch: Listed, numbers: Array) -> Listed:
    return Listed(*(np.delete(column, numbers, 0) for column in batch)) if len(numbers) else batch


class _Packer:
    """One order's rows as the sort takes them, in int64s:

        | words, the last first, as many to a column as fit | turn | backoff and prob |

    The turn puts equal n-grams in the order that they came, and fillers last.
    """

    def __init__(self, n: int, words: int) -> None:
        self._n, self._bits = n, max(1, (words - 1).bit_length())
        self.keys = -(-n // (63 // self._bits)) + 1
        self.width = self.keys + 1
        self._done = 0

    def packed(self, batch: Listed) -> Array:
        out = np.empty((len(batch.rows), self.width), np.int64)
        shape = len(out), self._n, self._bits, self.width
        kernels.pack_rows(*map(np.ascontiguousarray, batch), *shape, self._done, out)
        self._done += len(out)
        return out

    def fillers(self, rows: Array) -> Array:
        values = np.full(len(rows), np.nan, np.float32), np.zeros(len(rows), np.float32)
        return self.packed(Listed.without_lines(rows, *values))

    def sorted(self, space: Workspace, blocks: Iterable[Array], most: int) -> Iterator[Listed]:
        for rows in sorted_rows(space, blocks, self.width, self.keys, most):
            count = len(rows)
            values = np.empty(count, np.float32), np.empty(count, np.float32)
            batch = Listed.without_lines(np.empty((count, self._n), np.uint32), *values)
            kernels.unpack_rows(*batch, count, self._n, self._bits, self.width, rows)
            yield batch


def in_order(
    space: Workspace, batches: Iterable[Listed], n: int, words: int, expected: int
) -> Iterator[Listed]:
    """Sort about `expected` rows of order n. An n-gram's first listing comes first."""
    packer = _Packer(n, words)
    return packer.sorted(space, map(packer.packed, batches), max(expected, 16 * space.step))


def closed(
    space: Workspace, batches: Iterable[Listed], order: int, words: int, note: NoteRepeats
) -> Iterator[Listed]:
    """The n-grams of orders 2 and up, each once and in order, with the fillers that they need.

    All are read first. Then, from the top down, each order is sorted, and adds its suffixes and
    contexts to the order below.
    """
    packers: dict[int, _Packer] = {}
    unsorted: dict[int, Tape] = {}

    def reach(order: int) -> None:
        for n in range(len(packers) + 2, order + 1):
            packers[n] = _Packer(n, words)
            unsorted[n] = Tape(space, np.int64, packers[n].width)

    reach(order)
    for batch in batches:
        reach(batch.n)
        unsorted[batch.n].append(packers[batch.n].packed(batch))
    finished = []
    for n in sorted(packers, reverse=True):
        tapes = Tape(space, np.uint32, n), Tape(space, np.float32), Tape(space, np.float32)
        repeats, count = Repeats(), len(unsorted[n])
        with progress.task(f"Sorting {n}-grams", count) as advance:
            for batch in packers[n].sorted(space, unsorted[n].drained(), count):
                advance(len(batch.rows))
                numbers = repeats.among(batch.rows)
                assert numbers is not None
                note(batch.lines[numbers])
                for tape, column in zip(tapes, batch := without(batch, numbers), strict=False):
                    tape.append(column)
                if n > 2:
                    for part in _distinct_suffixes(batch.rows), batch.rows[:, :-1]:
                        unsorted[n - 1].append(packers[n - 1].fillers(part))
        finished.append(tapes)
    for tapes in reversed(finished):
        for some in space.steps(max(len(tapes[0]), 1)):  # even an empty order is announced
            yield Listed.without_lines(*(tape[some] for tape in tapes))
        for tape in tapes:
            tape.discard()


def _distinct_suffixes(rows: Array) -> Array:
    suffixes = np.ascontiguousarray(rows[:, 1:])
    numbers = Repeats().among(suffixes)
    assert numbers is not None
    return np.delete(suffixes, numbers, 0)
