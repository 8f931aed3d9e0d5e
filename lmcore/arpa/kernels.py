"""Turn the n-gram lines of an ARPA file into rows, a window of text at a time.

A window is small enough to stay in the cache while it is split into fields, its numbers are read,
and its words are looked up.
"""

from __future__ import annotations

import numpy as np

from lmcore.arpa.layout import Parse
from lmcore.arpa.number_steps import parse_number
from lmcore.kernel import vectors as v
from lmcore.kernel.ops import F32, I64, U8, U32, call, i64, inline, kernel, on_stack, tail
from lmcore.text.kernels import LINE_FEED, count_lines, split
from lmcore.text.layout import PADDING

BACKSLASH = ord("\\")
WINDOW = 1 << 13  # bytes, and then the rest of a line
ROOM = WINDOW + 128  # for a window's lines, or the edges of its n-grams' words


@inline
def end_of_line(text: U8, at: int) -> int:
    """The place after the first line feed from `at` on."""
    while text[at] != LINE_FEED:
        at += 1
    return at + 1


@kernel
def parse_lines(
    parse: Parse,
    text: U8,
    copy: U8,
    edges: U32,
    words: U32,
    prob: F32,
    backoff: F32,
    row_lines: I64,
) -> int:
    """Parse n-grams, and return their number. Stop at a line that is neither blank nor like one.

    `words` gets each word's id; or its two edges, if there is no kernel to look it up. `edges` is
    room for the fields of a window, and `copy` for a window that lacks padding in `text`.
    """
    offsets, word_edges = on_stack(ROOM, np.int64), on_stack(ROOM, np.uint32)
    n, start, line, rows = parse.n, parse.start, parse.line, 0
    stopped = False
    while start < parse.end and not stopped:
        end = end_of_line(text, min(start + WINDOW, parse.end) - 1)
        window, rows_before = tail(text, start), rows
        if end + PADDING > parse.end:
            for at in range(end - start):
                copy[at] = window[at]
            window = tail(copy, 0)
        lines = count_lines(window, end - start)
        split(window, end - start, LINE_FEED, edges, offsets)
        for at in range(lines):
            first, fields = 2 * offsets[at], offsets[at + 1] - offsets[at]
            if fields:
                if not n + 1 <= fields <= n + 2 or window[edges[first]] == BACKSLASH:
                    stopped, end = True, start + i64(edges[first])
                    break
                for edge in range(0, 2 * n, v.WIDTH):
                    target = 2 * n * (rows - rows_before) + edge
                    v.store(word_edges, target, v.load(edges, first + 2 + edge))
                prob[rows] = parse_number(window, i64(edges[first]), i64(edges[first + 1]))
                backoff[rows] = 0
                if fields == n + 2:
                    last = first + 2 * n + 2
                    backoff[rows] = parse_number(window, i64(edges[last]), i64(edges[last + 1]))
                row_lines[rows] = line
                rows += 1
            line += 1
        count = n * (rows - rows_before)
        if parse.look_up:
            ids = tail(words, n * rows_before)
            call(parse.look_up, (parse.index, window, word_edges, count, parse.absent, ids))
        else:
            for edge in range(2 * count):
                words[2 * n * rows_before + edge] = start + word_edges[edge]
        start = end
    parse.start, parse.line = start, line
    return rows
