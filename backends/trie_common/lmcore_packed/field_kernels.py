"""Write and read whole columns of fields, and move a bit array up."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U8, U32, i64, kernel, load64, shift_right
from lmcore_packed.bits import bits_from, low_mask, put_bits


@kernel
def write_fields(array: U8, first: int, stride: int, values: U32, count: int) -> None:
    for index in range(count):
        put_bits(array, first + index * stride, i64(values[index]))


@kernel
def read_fields(array: U8, first: int, stride: int, width: int, values: U32, count: int) -> None:
    for index in range(count):
        values[index] = bits_from(array, first + index * stride) & low_mask(width)


@kernel
def shift_up(array: U8, count: int, shift: int, below: int, words: I64) -> None:
    """Put `count` words of the array after the `shift` bits of `below`. That makes one more."""
    for index in range(count):
        word = load64(array, 8 * index)
        words[index] = (word << shift) | below
        below = shift_right(word, 64 - shift)
    words[count] = below
