"""Give a model's n-grams back in order, within a bound on memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError
from lmcore.kernel import Kernels
from lmcore.spill import Column, Tape, Workspace, gathered, sorted_rows
from lmcore.table import Entries
from lmcore_probing.layout import BUCKET, LANES, TOP_LANES, key_bits

kernels = Kernels("lmcore_probing.read_kernels")

_KEY, _VALUE, _SLOT = range(3)  # the columns of a listed entry
_EMPTY = 0x7FFFFFFF  # the rank in a slot that has no n-gram


def entries_in_order(
    space: Workspace, tables: Sequence[Array], word_bits: int, filter_bits: int
) -> Iterator[Entries]:
    """A key names its suffix by slot, and an entry names it by rank: its place in its level."""
    values = tables[0].view(np.float32)[:-1]
    words, ranks = len(values), Tape(space, np.uint32, expected=len(values))
    for some in space.steps(words):
        ranks.append(word := np.arange(some.start, some.stop, dtype=np.uint32))
        yield Entries(1, word, np.zeros_like(word), values[some, 2].copy(), values[some, 3].copy())
    for n, table in enumerate(tables[1:], 2):
        is_top = n == len(tables)
        order = _Order(space, table, is_top, word_bits, filter_bits)
        suffixes = order.suffix_ranks(ranks, words)
        ranks.discard()
        slots = Tape(space, np.uint32, expected=0 if is_top else len(suffixes))
        for rows in order.in_order(suffixes):
            word, suffix = _halves(rows[:, _KEY])
            prob, backoff = (half.view(np.float32) for half in _halves(rows[:, _VALUE]))
            if not is_top:
                slots.append(rows[:, _SLOT])
            yield Entries(n, word, suffix, prob, backoff)
        suffixes.discard()
        ranks = _ranks_by_slot(space, slots)
        slots.discard()
    ranks.discard()


class _Order:
    """The table of one order above the first."""

    def __init__(
        self, space: Workspace, table: Array, is_top: bool, word_bits: int, filter_bits: int
    ) -> None:
        self._space, self._items, self._is_top = space, table.reshape(-1), is_top
        self._word_bits, self._key_mask = word_bits, (1 << key_bits(filter_bits)) - 1
        self._width = _SLOT if is_top else _SLOT + 1  # no n-gram names a top one by its slot

    def suffix_ranks(self, ranks_below: Column, words: int) -> Tape:
        """For each n-gram, in the order of the slots."""
        slots = Tape(self._space, np.uint32)
        for rows in self._listed():
            word, slot = (
                rows[:, _KEY] & ((1 << self._word_bits) - 1),
                rows[:, _KEY] >> self._word_bits,
            )
            _check(word, words)
            _check(slot, len(ranks_below))
            slots.append(slot)
        ranks = gathered(self._space, ranks_below, slots)
        slots.discard()
        return ranks

    def in_order(self, suffixes: Column) -> Iterator[Array]:
        """The rows, sorted, with `suffix's rank << 32 | word` for their keys."""

        def keyed() -> Iterator[Array]:
            done = 0
            for rows in self._listed():
                ranks = suffixes[done : done + len(rows)]
                _check(ranks, _EMPTY)
                rows[:, _KEY] &= (1 << self._word_bits) - 1
                rows[:, _KEY] |= ranks.astype(np.int64) << 32
                done += len(rows)
                yield rows

        return sorted_rows(self._space, keyed(), self._width, 1, len(suffixes))

    def _listed(self) -> Iterator[Array]:
        """A row for each n-gram, in the order of the slots."""
        for some in self._space.steps(len(self._items)):
            first, end = some.start // BUCKET, some.stop // BUCKET
            room = (end - first) * (TOP_LANES if self._is_top else LANES)
            rows = np.empty((room, self._width), np.int64)
            count = kernels.list_rows(self._items, first, end, self._is_top, self._key_mask, rows)
            if count:
                yield rows[:count]


def _halves(column: Array) -> tuple[Array, Array]:
    return column.astype(np.uint32), (column >> 32).astype(np.uint32)


def _check(numbers: Array, limit: int) -> None:
    if numbers.max() >= limit:
        raise FormatError("the model is damaged: an n-gram's suffix or word is missing")


def _ranks_by_slot(space: Workspace, slots: Column) -> Tape:
    """Turn the slot of each rank into the rank in each slot, up to the last that is taken."""
    pairs = (
        ((slots[some].astype(np.int64) << 32) | np.arange(some.start, some.stop))[:, None]
        for some in space.steps(len(slots))
    )
    ranks = Tape(space, np.uint32)
    for rows in sorted_rows(space, pairs, 1, 1, len(slots)):
        rank, slot = _halves(rows[:, 0])
        # In parts, since a large multiplier leaves many empty slots between these.
        for some in space.steps(int(slot[-1]) + 1 - (first := len(ranks))):
            edges = np.array([first + some.start, first + some.stop], np.uint32)
            inside = slice(*np.searchsorted(slot, edges))
            part = np.full(some.stop - some.start, _EMPTY, np.uint32)
            part[slot[inside] - edges[0]] = rank[inside]
            ranks.append(part)
    return ranks
