"""Collect n-grams in any order, and close them with fillers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lmcore.arrays import Array, grown
from lmcore.errors import InputError
from lmcore.limits import MAX_ORDER
from lmcore.table.levels import (
    Links,
    MissingContext,
    NgramTable,
    kernels,
    link_rows,
    sorted_links,
    table_from_links,
)
from lmcore.text.vocab import Vocabulary

MAX_ENTRIES = 1 << 31  # in one order

# Smaller values are read as 0. Every sum of the rest is a multiple of 2^-126 and so never
# subnormal: hardware that flushes subnormals to zero gives the same bits as any other.
TINY = np.float32(2.0**-103)

_STEP = 1 << 16


class _GrowingLevel:
    """The entries of one order in order of arrival, with a hash index over their keys."""

    def __init__(self, expected: int) -> None:
        self.size = 0
        self.prob, self.backoff = np.empty(0, np.float32), np.empty(0, np.float32)
        self._keys, self._slots = np.empty(0, np.int64), np.zeros(1, np.uint32)
        self._expected = expected

    def find_or_add(self, keys: Array) -> Array:
        """The index of each key; a new one starts as a filler."""
        self._make_room(len(keys))
        found, before = np.empty(len(keys), np.int64), self.size
        self.size = self._insert(keys, found, before)
        self.prob[before : self.size], self.backoff[before : self.size] = np.nan, 0
        return found

    def drop_index(self) -> None:
        del self._slots

    def links(self) -> Links:
        halves = self._keys[: self.size].view(np.uint32)
        return Links(halves[::2], halves[1::2], self.prob[: self.size], self.backoff[: self.size])

    def _insert(self, keys: Array, found: Array, size: int) -> int:
        slots = self._slots
        return int(kernels.find_or_add(slots, len(slots), self._keys, size, keys, len(keys), found))

    def _make_room(self, more: int) -> None:
        needed = self.size + more
        if needed <= len(self._keys):
            return
        if needed > MAX_ENTRIES:
            raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; prune the model")
        # The expected count only limits the growth, as it may come from a damaged header.
        room = self._expected + _STEP
        room = min(room, 16 * needed) if needed <= room else needed + needed // 2
        room = min(room, MAX_ENTRIES)
        self._keys = grown(self._keys, room, self.size)
        self.prob, self.backoff = (grown(a, room, self.size) for a in (self.prob, self.backoff))
        self._slots = np.zeros(room + room // 2 + 1, np.uint32)
        found = np.empty(_STEP, np.int64)
        for start in range(0, self.size, _STEP):
            self._insert(self._keys[start : min(start + _STEP, self.size)], found, start)


class TableBuilder:
    """Makes an `NgramTable` from rows of word ids."""

    def __init__(self, vocab: Vocabulary, expected: Sequence[int] = ()) -> None:
        """`expected` may give the likely count of each order, which saves memory."""
        self._vocab, self._expected = vocab, expected
        self._levels: list[_GrowingLevel] = []
        self._level(1).find_or_add(np.arange(len(vocab), dtype=np.int64))

    def add(self, rows: ArrayLike, prob: ArrayLike, backoff: ArrayLike = 0.0) -> Array:
        """Add n-grams of one order, leftmost word first. A NaN probability adds only a filler.

        Returns the numbers of the rows that were ignored because they had been added before.
        """
        ids = np.asarray(rows)
        if ids.ndim != 2 or not 1 <= ids.shape[1] <= MAX_ORDER:
            raise InputError(f"rows must have 1 to {MAX_ORDER} columns, not the shape {ids.shape}")
        if ids.size and not 0 <= ids.min() <= ids.max() < len(self._vocab):
            raise InputError(f"a word id is out of range: ids run from 0 to {len(self._vocab) - 1}")
        level = self._level(ids.shape[1])
        prob, backoff = (_without_tiny(values, len(ids)) for values in (prob, backoff))
        repeats = [np.empty(0, np.int64)]
        for start in range(0, len(ids), _STEP):
            entries = self._entries(ids[start : start + _STEP])
            twice = np.empty(len(entries), np.int64)
            new, old = (prob[start:], backoff[start:]), (level.prob, level.backoff)
            count = kernels.set_values(entries, len(entries), *new, *old, twice)
            repeats.append(twice[:count] + start)
        return np.concatenate(repeats)

    def finish(self, order: int = 1) -> NgramTable:
        """The table, of at least this order. The builder is used up."""
        self._level(order)
        if np.isnan(self._levels[0].links().prob).any():
            raise InputError("every word of the vocabulary must be added as a unigram")
        links = list(sorted_links(self._released()))
        try:
            return table_from_links(self._vocab, links)
        except MissingContext:
            self._refill_with_contexts(links)
        return table_from_links(self._vocab, self._released())

    def _level(self, n: int) -> _GrowingLevel:
        while (known := len(self._levels)) < n:
            expected = self._expected[known] if known < len(self._expected) else 0
            self._levels.append(_GrowingLevel(expected))
        return self._levels[n - 1]

    def _entries(self, rows: Array) -> Array:
        """Each row's entry, adding it and its suffixes as fillers where they are new."""
        entries = rows[:, -1].astype(np.int64)
        for n in range(2, rows.shape[1] + 1):
            entries = self._level(n).find_or_add((entries << 32) | rows[:, -n].astype(np.int64))
        return entries

    def _released(self) -> Iterator[Links]:
        for level in self._levels:
            level.drop_index()
        del level
        while self._levels:
            yield self._levels.pop(0).links()

    def _refill_with_contexts(self, links: list[Links]) -> None:
        """Add every run of words inside every n-gram. Few models need this slow way."""
        self._level(1).find_or_add(np.arange(len(self._vocab), dtype=np.int64))
        self._level(len(links))
        while links:
            _, _, prob, backoff = links[-1]
            for start in range(0, len(prob), _STEP):
                some = slice(start, start + _STEP)
                rows = link_rows(links, some)
                self.add(rows, prob[some], backoff[some])
                for end in range(2, rows.shape[1]):
                    self._entries(rows[:, :end])
            links.pop()


def _without_tiny(values: ArrayLike, count: int) -> Array:
    spread = np.broadcast_to(np.asarray(values, np.float32), count)
    return np.where(np.abs(spread) < TINY, np.float32(0), spread)
