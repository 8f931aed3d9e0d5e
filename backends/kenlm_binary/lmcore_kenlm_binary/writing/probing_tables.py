"""The hash tables of a probing file while they are filled. They are all that must be in memory."""

from __future__ import annotations

from typing import cast

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.spill import Tape, Workspace
from lmcore_kenlm_binary.header import MAX_COUNT, Header
from lmcore_kenlm_binary.layout import GrowingTable, GrowingTables
from lmcore_kenlm_binary.probing_file import slot_count, stride_of, table_over
from lmcore_kenlm_binary.writing.parts import with_marks
from lmcore_kenlm_binary.writing.rest_costs import RestCosts

kernels = Kernels("lmcore_kenlm_binary.writing.probing_kernels")

_SMALL = 1 << 16  # slots
_GROWTH = 1.25  # little, since a table should not outgrow what the file will hold


def checked_slots(multiplier: float, count: int) -> int:
    if multiplier * count > MAX_COUNT:
        raise InputError(f"{multiplier:g} slots for each of {count:,} n-grams are too many")
    return slot_count(multiplier, count)


class Tables:
    """The tables of every order.

    Each is sized for its expected count, and blanks take its spare slots. It is rebuilt if that
    count was wrong, or if the blanks would fill it. How the rows come in batches changes no byte.
    """

    def __init__(
        self, space: Workspace, unigrams: Array, header: Header, rest_costs: RestCosts | None
    ) -> None:
        self._space, self._header, self._rest_costs = space, header, rest_costs
        self._order = len(header.counts)
        self._listed = [len(unigrams)] + [0] * (self._order - 1)
        self._sized_for, self._expected = self._listed.copy(), self._listed.copy()
        self._contents = [unigrams.reshape(-1).view(np.uint8)]
        self._all = GrowingTables(
            tables=[table_over(GrowingTable, self._contents[0], stride_of(header, 1))]
        )
        for n in range(2, self._order + 1):
            self._contents.append(np.empty(0, np.uint8))
            self._resize(n, 0)

    def expect(self, n: int, count: int) -> None:
        self._expected[n - 1] = count

    def add(self, rows: Array, prob: Array, backoff: Array) -> Array:
        """Return the numbers of the rows that had been added before."""
        count, n = rows.shape
        used_before = [table.used for table in self._tables]
        values = prob.view(np.uint32), with_marks(backoff, False).view(np.uint32)
        repeated, done = np.empty(count, np.uint8), 0
        while done < count:
            listed, expected = self._listed[n - 1], self._expected[n - 1]
            if listed == self._sized_for[n - 1]:
                self._resize(n, expected if expected > listed else int(_GROWTH * listed) + 64)
            end = min(count, done + self._sized_for[n - 1] - listed)
            reached = kernels.add_rows(self._all, n, rows, done, end, *values, repeated)
            self._listed[n - 1] += reached - done - int(np.count_nonzero(repeated[done:reached]))
            if (done := reached) < end:
                self._make_room_for_blanks(n)
        if self._rest_costs:
            for length in range(2, min(n + 1, self._order)):
                if self._tables[length - 1].used > used_before[length - 1]:
                    self._add_rest_costs(self._rest_costs, rows, length)
        return np.flatnonzero(repeated)

    def finish(self) -> tuple[list[int], list[Array]]:
        """The header's counts from order 2, and the section of each order."""
        for n in range(2, self._order + 1):
            listed, used = self._listed[n - 1], self._tables[n - 1].used
            count = listed if used <= self._room(listed) else used
            if count != self._sized_for[n - 1]:
                self._resize(n, count)
        return self._sized_for[1:], self._contents

    @property
    def _tables(self) -> list[GrowingTable]:
        return cast("list[GrowingTable]", self._all.tables)

    def _room(self, count: int) -> int:
        """The slots that may be used. In a large table, the last would make searches very long."""
        slots = checked_slots(self._header.multiplier, count)
        return max(count, slots - 1 if slots <= _SMALL else slots - slots // 16)

    def _make_room_for_blanks(self, n: int) -> None:
        for lower, table in enumerate(self._tables[1 : n - 1], 2):
            if table.used >= table.room:
                growth = max(1, _GROWTH / self._header.multiplier)
                self._resize(lower, int(growth * table.used) + 1)

    def _add_rest_costs(self, costs: RestCosts, rows: Array, length: int) -> None:
        """For each run of so many words in these rows, unless it has its cost already."""
        table = self._tables[length - 1]
        rest = self._contents[length - 1].view(np.float32).reshape(table.slots, -1)[:, -1]
        for first in range(rows.shape[1] - length + 1):
            for some in self._space.steps(len(rows)):
                runs = np.ascontiguousarray(rows[some, first : first + length])
                slots = np.empty(len(runs), np.int64)
                kernels.find_slots(table, runs, length, len(runs), slots)
                if len(new := np.flatnonzero(rest[slots] == 0)):
                    rest[slots[new]] = costs.of(runs[new])

    def _resize(self, n: int, count: int) -> None:
        """The used slots wait on a tape, so that the two tables are never in memory together."""
        stride, used = stride_of(self._header, n), self._emptied(n)
        content = np.zeros(stride * checked_slots(self._header.multiplier, count), np.uint8)
        table = table_over(GrowingTable, content, stride)
        table.room = self._room(count)
        for slots in used:
            kernels.add_slots(table, slots.reshape(-1).view(np.uint8), len(slots))
        used.discard()
        self._all = GrowingTables(tables=[*self._tables[: n - 1], table, *self._tables[n:]])
        self._contents[n - 1], self._sized_for[n - 1] = content, count

    def _emptied(self, n: int) -> Tape:
        """Free a table's memory, and return its used slots."""
        width = stride_of(self._header, n) // 4
        slots = self._contents[n - 1].view(np.uint32).reshape(-1, width)
        self._contents[n - 1] = np.empty(0, np.uint8)
        blocks = (slots[some] for some in self._space.steps(len(slots)))
        used = (block[(block[:, 0] | block[:, 1]) != 0] for block in blocks)
        return Tape.of(self._space, used, np.uint32, width)
