"""A bit array that is made in parts, each packed from its own bit 0, and may go to disk."""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Tape, Workspace
from lmcore_packed.fields import PADDING, kernels


class BitTape:
    def __init__(self, space: Workspace, expected_bits: int) -> None:
        self.bits = 0  # so far, and so the place of the next part
        self._bytes = Tape(space, np.uint8, expected=expected_bits // 8 + PADDING)
        self._unfinished = 0  # the byte that the next part starts in

    def append(self, part: Array, bits: int) -> None:
        """Add a `bit_array(bits)`."""
        shift = self.bits % 8
        if shift:
            words = np.empty(bits // 64 + 2, np.int64)
            kernels.shift_up(part, len(words) - 1, shift, self._unfinished, words)
            part = words.view(np.uint8)
        finished = (shift + bits) // 8
        self._bytes.append(part[:finished])
        self._unfinished = int(part[finished])
        self.bits += bits

    def finished(self) -> Tape:
        """The bytes that one `bit_array` would have."""
        self._bytes.append(np.array([self._unfinished] + [0] * (PADDING - 1), np.uint8))
        return self._bytes
