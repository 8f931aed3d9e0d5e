"""Run the two passes on the CPU."""

from __future__ import annotations

import threading

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.kernel import Kernels
from lmcore_parser import layout as at
from lmcore_parser.batch import Batch, Masks, Plan
from lmcore_parser.compiled import CompiledRules
from lmcore_parser.tables import Tables, part

coarse_kernels = Kernels("lmcore_parser.coarse_kernels")
fine_kernels = Kernels("lmcore_parser.fine_kernels")


class CpuPasses:
    batch_spans = 4000  # so that a batch's charts stay near the core
    unpruned_batch_spans = 800
    most_threads = 1 << 10

    def __init__(self) -> None:
        self._compiled: CompiledRules | None = None  # a parser has one coarse grammar
        self._lock = threading.Lock()

    def coarse(
        self, tables: Tables, batch: Batch, words: Array, beam: float, keep_words: int
    ) -> Masks:
        with self._lock:
            self._compiled = self._compiled or CompiledRules(tables)
        rules = *tables, self._compiled.addresses
        rows, symbols = batch.coarse_rows(tables), part(tables.index, at.COUNTS)[at.SYMBOLS]
        chart = aligned_zeros(rows[-1], np.float32)
        scratch = aligned_zeros((3 * symbols + 2) * at.LANES, np.float32)
        spans = np.empty(at.LANES, np.int64)
        keep = np.zeros(batch.spans * keep_words, np.uint32)
        peaks = np.zeros(2 * batch.spans, np.float32)
        task = batch.records, words, batch.size, batch.longest, rows, beam, keep_words
        coarse_kernels.coarse_pass(*rules, *task, chart, scratch, spans, keep, peaks)
        return Masks(keep, peaks)

    def fine(self, tables: Tables, plan: Plan) -> Array:
        """Returns the chart's values, and updates the plan's scales."""
        values = aligned_zeros(plan.vectors * at.LANES, np.float32)
        pairs = aligned_zeros(at.LANES**2, np.float32)
        tiles = part(tables.index, at.COUNTS)[at.TILES]
        live = np.empty(tiles + len(part(tables.index, at.BLOCKS)), np.int64)
        chart = plan.packed, plan.links, values, plan.scales
        fine_kernels.fine_pass(*tables, *chart, pairs, live, plan.mode)
        return values
