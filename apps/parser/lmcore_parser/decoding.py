"""What a batch's filled chart says of each sentence: its score, tree and marginals."""

from __future__ import annotations

import collections
import math

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore_parser import layout as at
from lmcore_parser.batch import Batch, Plan, spans_of
from lmcore_parser.tables import Fine, Tables, part

kernels = Kernels("lmcore_parser.tree_kernels")

Nodes = list[list[int]]  # (label, i, j), children before parents


class Decoder:
    def __init__(self, fine: Fine, tables: Tables, batch: Batch, plan: Plan, values: Array) -> None:
        self._fine, self._index, self._batch, self._plan = fine, tables.index, batch, plan
        self._chart = *tables, plan.packed, plan.links, values, plan.scales
        self._pending = np.empty((batch.longest + 1, 3), np.int32)
        self._nodes = np.empty((4 * batch.longest, 3), np.int32)
        self._found = np.empty((0 if plan.mode == at.VITERBI else plan.slots, 3), np.float32)

    def tree(self, number: int) -> tuple[float, Nodes] | None:
        """The ln p of the best derivation, or of the sentence, and the tree; None if it failed."""
        if self._plan.mode == at.VITERBI:
            best = np.zeros(1)
            count = kernels.best_derivation(*self._chart, number, self._pending, self._nodes, best)
            score = float(best[0])
        elif (score := self._sum(number)) > -math.inf:
            spans = spans_of(self._batch.longest)
            scratch = np.empty(spans), np.empty(3 * spans, np.int32), self._pending
            count = kernels.max_recall(
                self._index, self._plan.packed, number, self._found, *scratch, self._nodes
            )
        else:
            return None
        return (score, self._nodes[count - 1 :: -1].tolist()) if count else None

    def marginals(self, number: int) -> dict[tuple[int, int, int], float] | None:
        """The expected number of nodes with each label, i and j; None if it failed."""
        if self._sum(number) == -math.inf:
            return None
        length, _, first, _ = self._batch.records[number].tolist()
        keep = part(self._plan.packed, at.KEEP).reshape(self._batch.spans, -1)
        masks = keep[first : first + spans_of(length)].view(np.uint8)
        spans, tiles = np.nonzero(np.unpackbits(masks, axis=1, bitorder="little"))
        slot = part(self._plan.packed, at.RANKS)[first * self._fine.keep_words]
        counts = self._found[slot : slot + len(spans), :2].sum(axis=1)
        ends, starts = np.tril_indices(length + 1, -1)
        columns = self._fine.labels[tiles], starts[spans], ends[spans], counts
        totals: dict[tuple[int, int, int], float] = collections.defaultdict(float)
        for label, i, j, count in zip(
            *(some[counts > 0].tolist() for some in columns), strict=True
        ):
            totals[label, i, j] += count
        return totals

    def _sum(self, number: int) -> float:
        return kernels.posteriors(*self._chart, number, self._fine.identities, self._found)
