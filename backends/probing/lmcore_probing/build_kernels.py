"""Write n-grams into the slots that were chosen for them. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U8, U32, bits_of, i64, inline, kernel, prefetch
from lmcore_probing.buckets import top_probs
from lmcore_probing.layout import BUCKET, KEEPS, LANES, SPILLED, TOP_LANES
from lmcore_probing.placing_kernels import FULL

AHEAD = 32


@kernel
def clear_buckets(table: I64, counts: U8, buckets: int, lanes: int, empty: int) -> None:
    """Make every slot empty, and mark the buckets that keys spill from."""
    for bucket in range(buckets):
        for lane in range(lanes):
            table[BUCKET * bucket + lane] = empty
        table[BUCKET * bucket] |= SPILLED * i64(counts[bucket] >= FULL)


@inline
def put_entry(table: I64, place: int, entry: int) -> None:
    table[place] = (table[place] & SPILLED) | entry


@kernel
def write_middle(
    table: I64, count: int, slots: U32, suffix_slots: U32, word: U32, word_bits: int,
    prob: F32, backoff: F32, keeps: U8, marks: U32,
) -> None:  # fmt: skip
    for ngram in range(count):
        prefetch(table, BUCKET * (i64(slots[min(ngram + AHEAD, count - 1)]) // LANES))
        bucket, lane = divmod(i64(slots[ngram]), LANES)
        key = (i64(suffix_slots[ngram]) << word_bits) | i64(word[ngram])
        flags = (KEEPS * i64(keeps[ngram])) | (i64(marks[ngram]) << 32)
        put_entry(table, BUCKET * bucket + lane, flags | key)
        value = (bits_of(backoff[ngram]) << 32) | bits_of(prob[ngram])
        table[BUCKET * bucket + LANES + lane] = value


@kernel
def write_top(
    table: I64, count: int, slots: U32, suffix_slots: U32, word: U32, word_bits: int, prob: F32
) -> None:
    for ngram in range(count):
        prefetch(table, BUCKET * (i64(slots[min(ngram + AHEAD, count - 1)]) // TOP_LANES))
        bucket, lane = divmod(i64(slots[ngram]), TOP_LANES)
        key = (i64(suffix_slots[ngram]) << word_bits) | i64(word[ngram])
        put_entry(table, BUCKET * bucket + lane, key)
        top_probs(table, bucket)[lane] = prob[ngram]
