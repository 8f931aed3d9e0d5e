"""Lay an n-gram table out as layout.py describes.

If the whole image fits the bound, an order's table is written while later orders are placed.
Otherwise one thing is done at a time, and what waits is on tapes. The peak is then the bound and
either one table, or the room for placing one order: less than the bound and the file.
"""

from __future__ import annotations

import functools

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.kernel import Kernels
from lmcore.spec import StreamedImage
from lmcore.spill import Column, Tape
from lmcore.table import StreamedTable
from lmcore.threads import ordered_map
from lmcore_probing import sizes
from lmcore_probing.layout import BUCKET, KEEPS, key_bits
from lmcore_probing.placing import Families, Placed, placed_orders

kernels = Kernels("lmcore_probing.build_kernels")

_PLACED_BYTES = 10  # of an n-gram that is waiting to be written
_LEAST_FOR_THREADS = 1 << 16  # n-grams


def build_image(table: StreamedTable, multiplier: float, filter_bits: int = 8) -> StreamedImage:
    """The table is used up."""
    space, counts = table.space, [len(level) for level in table.levels]
    threads = space.threads if sum(counts) >= _LEAST_FOR_THREADS else 1
    longer = range(2, table.order + 1)
    families = list(ordered_map(functools.partial(Families.of, table), longer, threads))
    buckets = sizes.bucket_counts(counts, [each.crowded for each in families], multiplier)
    filter_bits = sizes.fitting_filter(filter_bits, buckets)
    scratch = sizes.placing_bytes(counts) + _PLACED_BYTES * sum(counts)
    fits = space.has_room(sum(sizes.table_bytes(buckets)) + scratch)

    def put_aside(array: Array) -> Column:
        width = array.shape[1] if array.ndim > 1 else None
        return array if fits else Tape.of(space, [array], array.dtype, width, len(array))

    def written(placed: Placed) -> Column:
        array = _unigrams(table, placed) if placed.n == 1 else _table(table, placed, filter_bits)
        table.discard(placed.n)
        is_last = placed.n == table.order
        _discard(
            placed.suffix_slots, placed.counts, placed.marks, placed.slots if is_last else None
        )
        return array if is_last else put_aside(array)

    orders = placed_orders(table, families, buckets, filter_bits, put_aside)
    tables = ordered_map(written, orders, threads if fits else 1)
    return {
        "bit widths": np.array([len(table.vocab).bit_length(), filter_bits], np.int64),
        **{f"{n}-grams": column for n, column in enumerate(tables, 1)},
    }


def _discard(*columns: Column | None) -> None:
    for column in columns:
        if isinstance(column, Tape):
            column.discard()


def _unigrams(table: StreamedTable, placed: Placed) -> Array:
    level = table.levels[0]
    unigrams = aligned_zeros(2 * len(level) + 2, np.int64).reshape(-1, 2)
    values = unigrams.view(np.float32)
    for some in table.space.steps(len(level)):
        unigrams[some, 0] = level.keeps[some].astype(np.int64) * KEEPS
        if placed.marks is not None:
            unigrams[some, 0] |= placed.marks[some].astype(np.int64) << 32
        values[some, 2], values[some, 3] = level.prob[some], level.backoff[some]
    return unigrams


def _table(table: StreamedTable, placed: Placed, filter_bits: int) -> Array:
    level, lanes = table.levels[placed.n - 1], sizes.lanes_of(table.order)[placed.n - 1]
    word_bits, empty = len(table.vocab).bit_length(), (1 << key_bits(filter_bits)) - 1
    buckets = aligned_zeros(BUCKET * len(placed.counts), np.int64).reshape(-1, BUCKET)
    for some in table.space.steps(len(buckets)):
        counts = placed.counts[some]
        kernels.clear_buckets(buckets[some], counts, len(counts), lanes, empty)
    for some in table.space.steps(len(level)):
        slots, suffix_slots = placed.slots[some], placed.suffix_slots.take(level.suffix[some])
        ngrams = len(slots), slots, suffix_slots, level.word[some], word_bits, level.prob[some]
        if placed.marks is None:
            kernels.write_top(buckets, *ngrams)
        else:
            keeps = level.keeps[some].view(np.uint8)
            kernels.write_middle(buckets, *ngrams, level.backoff[some], keeps, placed.marks[some])
    return buckets
