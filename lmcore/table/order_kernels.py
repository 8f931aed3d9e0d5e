"""Compare rows of word ids, and pack them for the sort. See ordering.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U32, bits_of, choose, float_from_bits, i64, kernel

LAST_TURN = 1 << 62


@kernel
def compare_rows(rows: U32, n: int, count: int, last: U32, repeats: I64) -> int:
    """List the rows that equal the one before, and count them; -1 if the rows are out of order.

    The order is by the last word first. `last` comes before the first row.
    """
    repeated = 0
    for row in range(count):
        difference = 0
        for place in range(n):
            before = i64(rows[(row - 1) * n + place]) if row else i64(last[place])
            here = i64(rows[row * n + place]) - before
            difference = choose(here != 0, here, difference)
        if difference < 0:
            return -1
        repeats[repeated] = row
        repeated += difference == 0
    return repeated


@kernel
def pack_rows(
    rows: U32, prob: F32, backoff: F32, lines: I64,
    count: int, n: int, bits: int, width: int, before: int, out: I64,
) -> None:  # fmt: skip
    """A turn is twice the line plus one; or with no line, twice the rows `before` this one."""
    per_column = 63 // bits
    for row in range(count):
        for column in range(width - 2):
            key, end = 0, n - column * per_column
            for place in range(end - 1, max(end - per_column, 0) - 1, -1):
                key = (key << bits) | i64(rows[row * n + place])
            out[row * width + column] = key
        turn = 2 * lines[row] + 1 if lines[row] else 2 * (before + row)
        out[row * width + width - 2] = turn if prob[row] == prob[row] else LAST_TURN
        out[row * width + width - 1] = (bits_of(backoff[row]) << 32) | bits_of(prob[row])


@kernel
def unpack_rows(
    rows: U32, prob: F32, backoff: F32, lines: I64,
    count: int, n: int, bits: int, width: int, packed: I64,
) -> None:  # fmt: skip
    per_column = 63 // bits
    for row in range(count):
        for column in range(width - 2):
            key, end = packed[row * width + column], n - column * per_column
            for place in range(max(end - per_column, 0), end):
                rows[row * n + place] = key & ((1 << bits) - 1)
                key >>= bits
        turn, values = packed[row * width + width - 2], packed[row * width + width - 1]
        lines[row] = (turn >> 1) * (turn & 1)
        prob[row], backoff[row] = float_from_bits(values), float_from_bits(values >> 32)
