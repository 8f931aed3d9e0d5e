"""Count the features that the machine finds in each document, and add up their weights.

The machine gives the longest feature at each start. The others there are its prefixes, whose
weights are already in its row. Each row that occurred is then added once, times its count.

    counts   by row; zero between documents
    seen     the rows whose counts are not zero
    weights  int32, rows of whole cache lines; row 0 is zeros, and stands for no match
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from lmcore.kernel.ops import (
    F64,
    I32,
    I64,
    U8,
    U32,
    f64,
    i64,
    inline,
    intrinsic,
    item_address,
    kernel,
    load_as,
    prefetch,
    splat,
    tail,
)
from lmcore_regex_pda.machine.walk import LANES, Lanes, new_lanes, walk_starts

LINE = 16  # weights in a cache line
_FUSED = ("contract",)


@intrinsic
def add_line(_: Any, sums: Any, weights: Any, column: Any, rows: Any, counts: Any) -> Any:
    """sums[column + j] += count * weights[row + column + j], for each row and LINE values of j."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        doubles, integers = (ir.VectorType(t, LINE) for t in (ir.DoubleType(), ir.IntType(32)))
        total = load_as(context, builder, sums, args[0], args[2], doubles)
        for item in range(rows.count):
            row, count = (builder.extract_value(values, item) for values in args[3:])
            line = load_as(context, builder, weights, args[1], builder.add(row, args[2]), integers)
            factors = builder.sitofp(line, doubles), splat(builder, count, LINE)
            # These are whole numbers, so fusing the two steps changes no result.
            total = builder.fadd(total, builder.fmul(*factors, flags=_FUSED), flags=_FUSED)
        address = item_address(context, builder, sums, args[0], args[2], 8 * LINE)
        builder.store(total, builder.bitcast(address, doubles.as_pointer()), align=1)

    return types.void(sums, weights, types.int64, rows, counts), emit


@inline
def count_rows(
    cells: I64, root: int, text: U8, span: I64, lanes: Lanes, counts: I64, seen: U32
) -> int:
    counts[0], size = 1, 0  # so that row 0 is never new
    for first in range(span[0], span[1], LANES):
        starts = min(LANES, span[1] - first)
        walk_starts(cells, text, lanes, root, first, starts, span[2])
        for lane in range(starts):
            row = lanes.found[lane]
            before = counts[row]
            counts[row], seen[size] = before + 1, row
            size += before == 0
    return size


@inline
def add_rows(weights: I32, width: int, counts: I64, seen: U32, size: int, sums: F64) -> None:
    """Four rows at a time, made up with row 0, while the next four are fetched."""
    for place in range(size, size + 8):
        seen[place] = 0
    for place in range(0, size, 4):
        a, b, c, d = (
            i64(seen[place]),
            i64(seen[place + 1]),
            i64(seen[place + 2]),
            i64(seen[place + 3]),
        )
        times = f64(counts[a]), f64(counts[b]), f64(counts[c]), f64(counts[d])
        counts[a] = counts[b] = counts[c] = counts[d] = 0
        for column in range(0, width, LINE):
            for later in range(place + 4, place + 8):
                prefetch(weights, width * i64(seen[later]) + column)
            add_line(sums, weights, column, (width * a, width * b, width * c, width * d), times)


@kernel
def add_documents(
    cells: I64, root: int, weights: I32, width: int,
    text: U8, spans: I64, documents: int, counts: I64, seen: U32, sums: F64,
) -> None:  # fmt: skip
    """A span is the first start, the end of the starts, and the end that no match may pass."""
    lanes = new_lanes()
    for document in range(documents):
        size = count_rows(cells, root, text, tail(spans, 3 * document), lanes, counts, seen)
        add_rows(weights, width, counts, seen, size, tail(sums, width * document))
