"""The B-trie's query, with the scoring of batches that never leave the GPU.

Such a batch is any array with DLPack or `__cuda_array_interface__`, and is checked on the device.
The work goes on CuPy's current stream. The host waits twice: for that verdict, and for the results.
Work on one device makes no context on another, so a thread gets its own GPU back after each call.
"""

from __future__ import annotations

import functools
from importlib import resources
from typing import Any

import numpy as np

from lmcore.arrays import integers, is_resident
from lmcore.devices import Buffer, Device, ResidentQueue
from lmcore.errors import InputError
from lmcore.spec import BREAK, ResidentQuery
from lmcore_btree.query import BTrieQuery

_WIDTH, _MOST_GROUPS = 256, 1 << 12
_NO_FAULT = (1 << 64) - 1


@functools.cache
def resident_body() -> str:
    return (resources.files("lmcore_btree_cuda") / "resident.cu").read_text("utf-8")


class _Batch:
    """A user's ids and offsets as buffers, and a queue for the kernels of resident.cu."""

    def __init__(self, device: Device, ids: Any, offsets: Any) -> None:
        self.queue = ResidentQueue(device)
        self.ids = self.queue.borrow(ids, "ids")
        if is_resident(offsets):
            self.offsets = self.queue.borrow(offsets, "offsets", np.int64)
        else:
            offsets = integers(offsets, "offsets").astype(np.int64)
            self.offsets = self.queue.empty(len(offsets), np.int64)
            self.queue.write(self.offsets, offsets)
        self.sentences = np.int64(self.offsets.size - 1)
        id_type = f"{'u' if self.ids.dtype.kind == 'u' else 'i'}{8 * self.ids.dtype.itemsize}"
        self._program = device.compile(resident_body(), {"ID": id_type, "BREAK": f"{BREAK}u"})

    def run(self, name: str, items: int, *arguments: Buffer | np.generic) -> None:
        groups = min(-(-items // _WIDTH), _MOST_GROUPS)
        self.queue.launch(self._program, name, groups, _WIDTH, *arguments)

    def check(self, words: int) -> None:
        """Only the verdict comes back to the host."""
        faults = self.queue.empty(2, np.uint64)
        self.queue.write(faults, np.full(2, _NO_FAULT, np.uint64))
        ids = self.ids, np.int64(self.ids.size), np.uint64(words)
        items = max(self.ids.size, self.offsets.size)
        self.run("check", items, *ids, self.offsets, self.sentences, faults)
        wrong_id, wrong_offset = self.queue.read(faults).tolist()
        if wrong_offset != _NO_FAULT or not self.offsets.size:
            raise InputError(
                f"offsets must start at 0, never fall, and end at the {self.ids.size:,} ids' end"
            )
        if wrong_id != _NO_FAULT:
            (word,) = self.queue.read(self.ids, 1, wrong_id)
            raise InputError(
                f"word id {word} at position {wrong_id} is out of range: "
                f"ids run from 0 to {words - 1}"
            )


class CudaQuery(BTrieQuery, ResidentQuery):
    def score_resident(
        self, ids: Any, offsets: Any, bos: int | None, eos: int | None
    ) -> tuple[Any, ...]:
        scorer = self.on_device()
        batch = _Batch(scorer.device, ids, offsets)
        queue = batch.queue
        batch.check(len(self._vocab))

        sentences, after = int(batch.sentences), int(eos is not None)
        count = batch.ids.size + sentences * after
        stream = count + sentences * (1 + (bos is not None))
        markers = [np.uint32(BREAK if marker is None else marker) for marker in (bos, eos)]
        totals, ends = queue.empty(sentences, np.float64), queue.empty(sentences + 1, np.int64)
        results = [queue.empty(count, dtype) for dtype in (np.float32, np.uint8, np.bool_)]
        chunk = [queue.empty(min(stream, scorer.chunk), t) for t in ("u4", "i8", "f4", "u1")]
        tokens, places, log10, matched = chunk
        source, unknown = (batch.offsets, batch.sentences), np.uint32(self._vocab.unknown)
        try:
            for start, first, end in scorer.chunks(stream):
                size = end - start
                part = np.int64(start), np.int64(size)
                batch.run("frame", size, batch.ids, *source, *markers, *part, tokens, places)
                scorer.launch(queue, tokens, size, log10, matched)
                part = np.int64(first - start), np.int64(size)
                batch.run("scatter", size, *chunk, *part, unknown, *results)
            batch.run("add_up", sentences + 1, results[0], *source, np.int64(after), totals, ends)
        finally:
            queue.finish()
        return tuple(buffer.handle for buffer in (totals, *results, ends))
