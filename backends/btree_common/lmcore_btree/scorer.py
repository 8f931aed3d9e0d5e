"""A B-trie in a device's memory, and the pipeline that takes tokens to it and scores back.

The model is copied once; a CPU device reads the mapped file in place. A batch goes in chunks, three
at a time on separate queues, so that copies overlap kernels.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterator
from importlib import resources

import numpy as np

from lmcore.arrays import Array
from lmcore.devices import Buffer, Device, Program, Queue
from lmcore.lazy import cached_property
from lmcore.spec import BREAK
from lmcore_btree.layout import size_bits

CHUNK = 1 << 18  # tokens a launch: enough to fill a large GPU, and small enough to overlap
IN_FLIGHT = 3  # one chunk going, one being scored and one coming back

_DTYPES = np.uint32, np.float32, np.uint8  # of tokens, scores and matched lengths


@functools.cache
def kernel_body() -> str:
    return (resources.files("lmcore_btree") / "score.cl").read_text("utf-8")


def kernel_defines(order: int, k: int, kernel: str, width: int) -> dict[str, int | str]:
    shape: dict[str, int | str] = {
        "BREAK": f"{BREAK}u",
        "ORDER": order,
        "K": k,
        "SIZE_BITS": size_bits(k),
    }
    return shape | {"WIDTH": width, "LANES": min(width, 32), "COOPERATIVE": +(kernel != "serial")}


class _Slot:
    """A queue, with room for one chunk on the device and in pinned memory."""

    def __init__(self, device: Device, capacity: int) -> None:
        self.queue, self.capacity = device.queue(), capacity
        self.buffers = [device.empty(capacity, dtype) for dtype in _DTYPES]
        self.staged = [device.staging(capacity, dtype) for dtype in _DTYPES]


class DeviceScorer:
    def __init__(self, device: Device, nodes: Array, order: int, k: int, kernel: str) -> None:
        on_cpu = device.info.kind == "cpu"
        self.device, self.order, self.chunk = device, order, CHUNK
        self.kernel = kernel if kernel != "auto" else "serial" if on_cpu else "cooperative"
        widest = 1 << (device.info.largest_group.bit_length() - 1)
        self._width = min(256 if on_cpu else 128, widest)
        self._defines = kernel_defines(order, k, self.kernel, self._width)
        device.check_room(
            nodes.nbytes, "the model", "prune it, or choose another device or backend"
        )
        self._nodes = device.upload(nodes, constant=True)
        self._idle: list[_Slot] = []

    @cached_property
    def _program(self) -> Program:
        return self.device.compile(kernel_body(), self._defines)

    def launch(
        self, queue: Queue, tokens: Buffer, count: int, log10: Buffer, matched: Buffer
    ) -> None:
        """Score `tokens[1:count]`, which are on the device, with no history before `tokens[0]`."""
        groups = -(-(count - 1) // (self._width - 1))
        arguments = self._nodes, tokens, np.uint32(count), log10, matched
        queue.launch(self._program, "score", groups, self._width, *arguments)

    def chunks(self, count: int) -> Iterator[tuple[int, int, int]]:
        """(start, first, end): to score `first:end` of a stream, a launch takes `start:end`."""
        history = max(self.order - 1, 1)
        step = self.chunk - history
        for first in range(1, count, step):
            yield max(first - history, 0), first, min(first + step, count)

    def score(self, tokens: Array, log10: Array, matched: Array) -> None:
        flying: collections.deque[tuple[_Slot, int, int, int]] = collections.deque()

        def land() -> None:
            slot, start, first, end = flying.popleft()
            slot.queue.finish()
            for out, staged in zip((log10, matched), slot.staged[1:], strict=True):
                out[first:end] = staged[first - start : end - start]
            self._idle.append(slot)

        try:
            for start, first, end in self.chunks(len(tokens)):
                if len(flying) == IN_FLIGHT:
                    land()
                flying.append((self._take_slot(end - start), start, first, end))
                self._send(flying[-1][0], tokens[start:end])
        finally:  # even after Ctrl-C, as the device may be writing to the slots' memory
            while flying:
                land()

    def _take_slot(self, size: int) -> _Slot:
        try:
            if (slot := self._idle.pop()).capacity >= size:
                return slot
        except IndexError:
            pass
        return _Slot(self.device, 1 << max(size - 1, 1023).bit_length())

    def _send(self, slot: _Slot, tokens: Array) -> None:
        count = len(tokens)
        ids, log10, matched = slot.buffers
        slot.staged[0][:count] = tokens
        slot.queue.write(ids, slot.staged[0][:count])
        self.launch(slot.queue, ids, count, log10, matched)
        slot.queue.read_into(log10, slot.staged[1][:count])
        slot.queue.read_into(matched, slot.staged[2][:count])
