"""Bit arrays, and columns of fields in them. Low bits come first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.errors import FormatError
from lmcore.kernel import Kernels

kernels = Kernels("lmcore_packed.field_kernels")

PADDING = 8  # bytes after a bit array, so that any field can be read with one 64-bit load


def bit_array(bits: int) -> Array:
    return aligned_zeros(bits // 8 + PADDING, np.uint8)


def bits_in(array: Array) -> int:
    """The last place in a bit array at which a field may start or end."""
    return 8 * (len(array) - PADDING) + 7


def check_intact(condition: object) -> None:
    """For what kernels rely on, in a file whose checksums may not have been verified."""
    if not condition:
        raise FormatError("the model is damaged: its arrays do not fit together; build it again")


class Field(NamedTuple):
    """Bits `offset` to `offset + width` of each `stride` bits of an array; at most 32 of them."""

    offset: int
    width: int
    stride: int

    def write(self, array: Array, values: Array, first: int = 0) -> None:
        """Fill this field, which must still be zero, of the records from `first` on."""
        place = self.offset + first * self.stride
        kernels.write_fields(array, place, self.stride, values, len(values))

    def read(self, array: Array, count: int, first: int = 0) -> Array:
        values, place = np.empty(count, np.uint32), self.offset + first * self.stride
        end = place + (count - 1) * self.stride + self.width
        check_intact(min(place, self.stride) >= 0 and 0 <= self.width <= 32)
        check_intact(end <= bits_in(array))
        kernels.read_fields(array, place, self.stride, self.width, values, count)
        return values


def record_fields(*widths: int) -> list[Field]:
    return [Field(sum(widths[:k]), width, sum(widths)) for k, width in enumerate(widths)]
