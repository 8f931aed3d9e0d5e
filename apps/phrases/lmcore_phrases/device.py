"""The host side of `search.cl`. The index's five search arrays stay on the device."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import resources

import numpy as np

from lmcore.arrays import Array
from lmcore.devices import Buffer, open_device
from lmcore_phrases.corpus import Corpus
from lmcore_phrases.engines import Phrases
from lmcore_phrases.layout import FIELD, FIELD_MASK, GAP

BODY = resources.files("lmcore_phrases").joinpath("search.cl").read_text()
DEFINES = {"GAP": GAP, "FIELD": FIELD, "FIELD_MASK": FIELD_MASK}

_WIDTH = 128
_REMEDY = "use --device cpu, or index a smaller corpus"


class DeviceEngine:
    samples_at_once = 1 << 20

    def __init__(self, corpus: Corpus, runtime: str, selector: str | None) -> None:
        self._device = device = open_device(runtime, selector)
        arrays = corpus.source, corpus.suffixes, corpus.firsts, corpus.rlp, corpus.target_rl
        sizes = [array.nbytes for array in arrays]
        if sum(sizes) > device.info.memory:
            device.check_room(sum(sizes), "the index", _REMEDY)
        device.check_room(max(sizes), "the index's largest array", _REMEDY)
        source, suffixes, firsts, *links = (device.upload(a, constant=True) for a in arrays)
        self._text, self._links = (source, suffixes, firsts), (suffixes, *links)
        self._program = device.compile(BODY, DEFINES)
        self._width = min(_WIDTH, device.info.largest_group)

    def longest(self, query: Array, positions: int, max_length: int) -> Array:
        return self._run("find_longest", self._text, [query], [max_length], positions, positions)

    def bounds(self, witnesses: Array, lengths: Array) -> Array:
        count = len(lengths)
        return self._run("find_bounds", self._text, [witnesses, lengths], [], 2 * count, count)

    def spans(self, phrases: Phrases, offsets: Array, max_target: int) -> Array:
        numbers, samples = [max_target, len(phrases.lows)], int(offsets[-1])
        return self._run("extract", self._links, [*phrases, offsets], numbers, samples, samples)

    def _run(
        self,
        kernel: str,
        resident: Sequence[Buffer],
        inputs: Sequence[Array],
        numbers: Sequence[int],
        items: int,
        rows: int,
    ) -> Array:
        """Each call has a queue of its own, so that threads' copies and kernels overlap."""
        if not items:
            return np.empty((0, 2), np.uint32)
        queue, results = self._device.queue(), self._device.empty(2 * rows, np.uint32)
        buffers = [*resident, *map(self._device.upload, inputs)]
        scalars = [np.uint32(number) for number in (*numbers, items)]
        groups = -(-items // self._width)
        queue.launch(self._program, kernel, groups, self._width, *buffers, *scalars, results)
        return queue.read(results).reshape(rows, 2)
