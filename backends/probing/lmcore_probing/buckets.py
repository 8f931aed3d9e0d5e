"""The steps that find a key, shared by the kernels that build and those that query."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from lmcore.kernel.ops import (
    I64,
    inline,
    intrinsic,
    lane_bits,
    load_as,
    mix,
    multiply_high,
    pointer_to,
    splat,
)
from lmcore_probing.layout import LEFT_TOP, SEED_MASK, TABLES


@intrinsic
def match_four(_: Any, table: Any, index: Any, key: Any, mask: Any) -> Any:
    """Bit j is set where table[index + j] & mask == key, by one vector compare."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), 4)
        entries = load_as(context, builder, table, args[0], args[1], vector)
        keys = builder.and_(entries, splat(builder, args[3], 4))
        return lane_bits(builder, builder.icmp_unsigned("==", keys, splat(builder, args[2], 4)))

    return types.int64(table, types.int64, types.int64, types.int64), emit


@inline
def table_of(context: I64, n: int) -> tuple[I64, int]:
    """The table of order n, and its number of buckets."""
    return pointer_to(context[TABLES + 2 * n - 2], np.int64), context[TABLES + 2 * n - 1]


@inline
def key_mask(filter_bits: int) -> int:
    return (1 << LEFT_TOP + 1 - 2 * filter_bits) - 1


@inline
def left_bit(word: int, filter_bits: int) -> int:
    return LEFT_TOP - (word & filter_bits - 1)


@inline
def right_bit(word: int, filter_bits: int) -> int:
    return LEFT_TOP - filter_bits - (word & filter_bits - 1)


@inline
def home_bucket(key: int, suffix_entry: int, buckets: int) -> int:
    bucket: int = multiply_high(mix(key | suffix_entry & SEED_MASK), buckets)
    return bucket


@inline
def match_lanes(table: I64, bucket: int, key: int, mask: int, top: bool) -> int:
    lanes: int = match_four(table, 8 * bucket, key, mask)
    return lanes | int(table[8 * bucket + 4] & mask == key) << 4 if top else lanes


@inline
def find(table: I64, buckets: int, bucket: int, key: int, mask: int, top: bool) -> tuple[int, int]:
    """The bucket where the search ends, and a bit for the key's lane in it, or 0."""
    lanes = match_lanes(table, bucket, key, mask, top)
    if table[8 * bucket] & lanes - 1 < 0:  # no match, and spilled: one branch, seldom taken
        for _ in range(buckets):
            bucket = bucket + 1 if bucket + 1 < buckets else 0
            lanes = match_lanes(table, bucket, key, mask, top)
            if lanes or table[8 * bucket] >= 0:
                break
    return bucket, lanes
