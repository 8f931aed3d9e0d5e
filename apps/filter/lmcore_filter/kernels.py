"""Move records' bytes. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U8, inline, kernel, tail
from lmcore_filter import layout as at

LINE_FEED = 10


@inline
def append(out: U8, size: int, source: U8, start: int, end: int) -> int:
    target, part = tail(out, size), tail(source, start)
    for byte in range(end - start):
        target[byte] = part[byte]
    return size + end - start


@kernel
def splice(
    text: U8, records: I64, count: int, label: U8, label_size: int, values: U8, out: U8
) -> int:
    """Copy records, giving each its line of `values`: in place of an old one, or after `label`."""
    size = value = 0
    for row in range(count):
        record = tail(records, row * at.WIDTH)
        size = append(out, size, text, record[at.START], record[at.CUT])
        if record[at.CUT] == record[at.RESUME]:
            size = append(out, size, label, 0, label_size)
        while values[value] != LINE_FEED:
            out[size] = values[value]
            size, value = size + 1, value + 1
        size, value = append(out, size, text, record[at.RESUME], record[at.END]), value + 1
    return size


@kernel
def join_texts(data: U8, offsets: I64, count: int, present: U8, out: U8, lines: I64) -> int:
    """Write each string of an Arrow column and a line feed; count its lines; return the size."""
    size = 0
    for row in range(count):
        if present[row]:
            part, feeds = tail(data, offsets[row]), 1
            for byte in range(offsets[row + 1] - offsets[row]):
                feeds += part[byte] == LINE_FEED
            size = append(out, size, data, offsets[row], offsets[row + 1])
            out[size], lines[row] = LINE_FEED, feeds
            size += 1
    return size
