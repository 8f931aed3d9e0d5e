"""Pack the records of a trie file, and quantise their values."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import F32, F64, U8, U32, choose, f32, f64, i64, kernel, load64, store64


@kernel
def put_field(records: U8, width: int, first_bit: int, values: U32, count: int) -> None:
    """Add the bits of a value to each record, from its bit `first_bit` on."""
    for record in range(count):
        bit = record * width + first_bit
        store64(records, bit >> 3, load64(records, bit >> 3) | (i64(values[record]) << (bit & 7)))


@kernel
def add_to_bins(
    ordered: F32, first: int, size: int, count: int, total: F64, means: F32, bins: int
) -> None:
    """Cut `count` sorted values into bins of equal size, given `size` of them from `first` on.

    `total[0]` is the sum so far of an unfinished bin. The mean of an empty bin is not written.
    """
    place, running = first, total[0]
    while place < first + size:
        number = ((place + 1) * bins - 1) // count
        start, end = count * number // bins, count * (number + 1) // bins
        reach = min(end, first + size)
        for j in range(place - first, reach - first):
            running += f64(ordered[j])
        if reach == end:
            means[number], running = f32(running / f64(f32(end - start))), f64(0)
        place = reach
    total[0] = running


@kernel
def fill_empty_bins(count: int, means: F32, bins: int) -> None:
    """An empty bin repeats the one before it."""
    mean = f32(-np.inf)
    for number in range(bins):
        if count * (number + 1) // bins > count * number // bins:
            mean = means[number]
        means[number] = mean


@kernel
def nearest_bins(values: F32, count: int, means: F32, bins: int, codes: U32) -> None:
    """A tie goes to the higher bin, and a run of equal means to its first or its last."""
    for place in range(count):
        value, above, size = values[place], 0, bins
        while size > 1:
            half = size >> 1
            above += choose(means[above + half - 1] < value, half, 0)
            size -= half
        below = max(above - 1, 0)
        codes[place] = choose(value - means[below] < means[above] - value, below, above)
