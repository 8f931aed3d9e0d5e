"""Sort and merge rows of `width` non-negative int64s by their first `keys` columns.

The sort is a stable radix sort from the most significant end. Each step looks for the highest bit
in which a segment's rows differ, so unused bits and long common prefixes cost one read.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    choose,
    i64,
    inline,
    kernel,
    leading_zeros,
    on_stack,
    pointer_to,
    tail,
)

DIGIT_BITS = 11
FEW = 16  # rows that are sorted by insertion


@inline
def copy_row(source: I64, target: I64, width: int) -> None:
    for column in range(width):
        target[column] = source[column]


@inline
def is_less(row: I64, other: I64, keys: int) -> bool:
    column = 0
    while column + 1 < keys and row[column] == other[column]:
        column += 1
    return row[column] < other[column]


@inline
def first_difference(rows: I64, width: int, keys: int, low: int, high: int) -> tuple[int, int]:
    """The first column that varies and the number of its bits that do; 0 bits if all is sorted."""
    for column in range(keys):
        before = rows[low * width + column]
        varying = descents = 0
        for row in range(low + 1, high):
            value = rows[row * width + column]
            varying |= value ^ before
            descents |= value - before
            before = value
        if varying and (descents < 0 or column + 1 < keys):
            return column, 64 - leading_zeros(varying)
    return 0, 0


@inline
def distribute(rows: I64, spare: I64, width: int, keys: int, low: int, high: int, ends: I64) -> int:
    """Copy a segment into `spare` by its leading digit; return the number of buckets."""
    column, varying = first_difference(rows, width, keys, low, high)
    if varying == 0:
        return 0
    bits = min(DIGIT_BITS, varying, 64 - leading_zeros(high - low))
    shift, mask = varying - bits, (1 << bits) - 1
    for digit in range(mask + 1):
        ends[digit] = 0
    for row in range(low, high):
        ends[(rows[row * width + column] >> shift) & mask] += 1
    start = low
    for digit in range(mask + 1):
        ends[digit], start = start, start + ends[digit]
    for row in range(low, high):
        digit = (rows[row * width + column] >> shift) & mask
        place = ends[digit]
        ends[digit] = place + 1
        copy_row(tail(rows, row * width), tail(spare, place * width), width)
    return mask + 1


@inline
def insert_back(spare: I64, rows: I64, width: int, keys: int, low: int, high: int) -> None:
    for row in range(low, high):
        new, place = tail(spare, row * width), row
        while place > low and is_less(new, tail(rows, (place - 1) * width), keys):
            copy_row(tail(rows, (place - 1) * width), tail(rows, place * width), width)
            place -= 1
        copy_row(new, tail(rows, place * width), width)


@inline
def refine(rows: I64, spare: I64, width: int, keys: int, stack: I64, depth: int, once: int) -> int:
    ends = on_stack(2048, np.int64)
    while depth:
        depth -= 1
        low, high = stack[2 * depth], stack[2 * depth + 1]
        small = low  # from here on, buckets are small and wait to be sorted together
        for digit in range(distribute(rows, spare, width, keys, low, high, ends)):
            end = ends[digit]
            if end - low > FEW:
                insert_back(spare, rows, width, keys, small, low)
                copy_row(tail(spare, low * width), tail(rows, low * width), (end - low) * width)
                stack[2 * depth], stack[2 * depth + 1] = low, end
                depth, small = depth + 1, end
            low = end
        insert_back(spare, rows, width, keys, small, low)
        if once:
            break
    return depth


@kernel
def sort_segments(
    rows: I64, spare: I64, width: int, keys: int, stack: I64, depth: int, once: int
) -> int:
    """Sort the `depth` ranges of rows on the stack; return how many ranges are left on it.

    With `once`, take one step and leave the parts that still need sorting.
    """
    if width == 2:  # constant widths unroll the copies
        return refine(rows, spare, i64(2), keys, stack, depth, once)
    if width == 3:
        return refine(rows, spare, i64(3), keys, stack, depth, once)
    return refine(rows, spare, width, keys, stack, depth, once)


@inline
def leads(cursors: I64, run: int, other: int, keys: int) -> bool:
    return is_less(pointer_to(cursors[run], np.int64), pointer_to(cursors[other], np.int64), keys)


@inline
def play(winners: I64, node: int, cursors: I64, keys: int) -> None:
    left, right = winners[2 * node], winners[2 * node + 1]
    winners[node] = choose(leads(cursors, right, left, keys), right, left)


@kernel
def merge(
    cursors: I64, ends: I64, runs: int, width: int, keys: int, winners: I64, out: I64, room: int
) -> int:
    """Merge by tournament until a run's block or the room is used up; return the rows written.

    `cursors` and `ends` are addresses.
    """
    for run in range(runs):
        winners[runs + run] = run
    for node in range(runs - 1, 0, -1):
        play(winners, node, cursors, keys)
    for row in range(room):
        run = winners[1]
        copy_row(pointer_to(cursors[run], np.int64), tail(out, row * width), width)
        cursors[run] += 8 * width
        if cursors[run] == ends[run]:
            return row + 1
        node = (runs + run) >> 1
        while node:
            play(winners, node, cursors, keys)
            node >>= 1
    return room
