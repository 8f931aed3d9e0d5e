"""Run the two passes on an OpenCL or CUDA device. The host plans and reads trees in between."""

from __future__ import annotations

import threading
from importlib import resources
from typing import Any

import numpy as np

from lmcore.arrays import Array
from lmcore.devices import Buffer, Queue, open_device
from lmcore_parser import layout as at
from lmcore_parser.batch import Batch, Masks, Plan
from lmcore_parser.tables import Tables, part

DEFINES = {name: f"({value})" for name, value in vars(at).items() if name.isupper()}

_GROUP = 64


def kernel_body() -> str:
    folder = resources.files("lmcore_parser")
    return "\n".join((folder / name).read_text("utf-8") for name in ("coarse.cl", "fine.cl"))


def _schedule(longest: int, with_outside: bool) -> list[tuple[int, int]]:
    """Each side and width, in an order in which its operands are ready."""
    widths = range(1, longest + 1)
    outside = [(at.OUTSIDE, width) for width in reversed(widths)] if with_outside else []
    return [(at.INSIDE, width) for width in widths] + outside


class DevicePasses:
    batch_spans = 1 << 16
    unpruned_batch_spans = 1 << 13
    most_threads = 2  # one batch is on the host while another is on the device

    def __init__(self, runtime: str, selector: str | None) -> None:
        self._device = open_device(runtime, selector)
        self._columns = at.LANES if self._device.info.kind == "cpu" else 1
        self._program = self._device.compile(kernel_body(), {**DEFINES, "COLUMNS": self._columns})
        self._uploaded: dict[int, tuple[Tables, list[Buffer]]] = {}
        self._lock = threading.Lock()

    def coarse(
        self, tables: Tables, batch: Batch, words: Array, beam: float, keep_words: int
    ) -> Masks:
        device, queue = self._device, self._device.queue()
        rows, counts = batch.coarse_rows(tables), part(tables.index, at.COUNTS).tolist()
        records, starts, tokens = (self._copy(queue, a) for a in (batch.records, rows, words))
        chart = device.empty(rows[-1], np.float32)
        best = device.empty(counts[at.SYMBOLS] * batch.columns(1), np.float32)
        keep = device.empty(batch.spans * keep_words, np.uint32)
        peaks = device.empty(2 * batch.spans, np.float32)
        queue.fill(keep, 0)
        queue.fill(peaks, 0)
        common = *self._resident(tables), records, starts, chart, batch.size, batch.longest
        for side, width in _schedule(batch.longest, with_outside=True):
            columns = batch.columns(width)
            scores = columns // self._columns * counts[at.SYMBOLS if width == 1 else at.PHRASAL]
            self._run(queue, "coarse_binary", scores, *common, width, side, tokens, best)
            self._run(queue, "coarse_unary", scores, *common, width, side, best)
            if side == at.OUTSIDE:
                masks = np.float32(beam), keep_words, keep, peaks
                self._run(queue, "coarse_prune", columns, *common, width, *masks)
        return Masks(queue.read(keep), queue.read(peaks))

    def fine(self, tables: Tables, plan: Plan) -> Array:
        """Returns the chart's values, and updates the plan's scales."""
        queue = self._device.queue()
        arrays = plan.packed, plan.links.view(np.uint64), plan.scales
        packed, links, scales = (self._copy(queue, array) for array in arrays)
        values = self._device.empty(plan.vectors * at.LANES, np.float32)
        common = *self._resident(tables), packed, links, values, scales, plan.mode
        starts = part(plan.packed, at.QUEUES)[:: part(tables.index, at.COUNTS)[at.TILES]].tolist()
        for side, width in _schedule(len(starts) - 1, with_outside=plan.mode != at.VITERBI):
            first, end = starts[width - 1 : width + 1]
            for layer in 2 * side, 2 * side + 1:
                self._run(queue, "fine_layer", end - first, *common, layer, first, end)
        queue.read_into(scales, plan.scales)
        return queue.read(values)

    def _resident(self, tables: Tables) -> list[Buffer]:
        with self._lock:
            if id(tables) not in self._uploaded:
                buffers = [self._device.upload(array, constant=True) for array in tables]
                self._uploaded[id(tables)] = tables, buffers
            return self._uploaded[id(tables)][1]

    def _copy(self, queue: Queue, array: Array) -> Buffer:
        buffer = self._device.empty(array.size, array.dtype)
        queue.write(buffer, array)
        return buffer

    def _run(self, queue: Queue, name: str, items: int, *arguments: Any) -> None:
        passed = (np.int32(value) if isinstance(value, int) else value for value in arguments)
        queue.launch(self._program, name, -(-items // _GROUP), _GROUP, *passed)
