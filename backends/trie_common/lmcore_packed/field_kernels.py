"""Write and read whole columns of fields, and move a bit array up."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U8, U32, i64, inline, kernel, load64, shift_right, store64
from lmcore_packed.bits import bits_from, low_mask, put_bits


@kernel
def write_fields(array: U8, first: int, stride: int, values: U32, count: int) -> None:
    for index in range(count):
        put_bits(array, first + index * stride, i64(values[index]))


@inline
def appended(array: U8, place: int, pending: int, value: int, width: int) -> tuple[int, int]:
    """Write a field after the `pending` bits of its first byte. Return the next such pair.

    Unlike `put_bits`, it loads nothing, and so does not wait for the store before.
    """
    pending |= value << (place & 7)
    store64(array, place >> 3, pending)
    return place + width, pending >> (((place & 7) + width) & ~7)


@kernel
def write_records(columns: U32, count: int, first: int, second: int, third: int, array: U8) -> None:
    """Fill an array with records of three fields of these widths. The columns lie end to end."""
    place = pending = 0
    for index in range(count):
        place, pending = appended(array, place, pending, i64(columns[index]), first)
        place, pending = appended(array, place, pending, i64(columns[count + index]), second)
        place, pending = appended(array, place, pending, i64(columns[2 * count + index]), third)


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
