"""The stepper that core derives for a backend that has none."""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.table import NgramTable
from lmcore.table.levels import find_children
from lmcore.text.vocab import ABSENT


class TableStepper:
    """Searches the backend's own n-gram table, which it keeps in memory."""

    def __init__(self, table: NgramTable) -> None:
        self._levels = table.levels
        self._starts = [table.child_starts(n) for n in range(1, table.order)]

    def step(
        self, rows: Array, lengths: Array, prob: Array, matched: Array, backoffs: Array, kept: Array
    ) -> None:
        backoffs[:] = kept[:] = 0
        live, entries = np.arange(len(rows)), np.ascontiguousarray(rows[:, 0])
        for n, level in enumerate(self._levels, 1):
            if n > 1:
                entries = find_children(self._starts[n - 2], level.word, entries, rows[live, n - 1])
                found = (entries != ABSENT) & (lengths[live] >= n)
                live, entries = live[found], entries[found]
            if not len(live):
                break
            listed = ~np.isnan(level.prob[entries])
            prob[live[listed]], matched[live[listed]] = level.prob[entries[listed]], n
            backoffs[live, n - 1] = level.backoff[entries]
            kept[live[level.keeps[entries]]] = n
