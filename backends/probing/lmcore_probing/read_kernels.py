"""Read one order's n-grams back out of their buckets. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U32, bits_of, f32, float_from_bits, i64, kernel, prefetch
from lmcore_probing.buckets import key_mask, table_of, top_probs
from lmcore_probing.layout import BUCKET, LANES, TOP_LANES, Context

AHEAD = 32


@kernel
def read_table(
    context: Context, n: int, suffix_numbers: U32, numbers: U32,
    word: U32, suffix: U32, prob: F32, backoff: F32,
) -> int:  # fmt: skip
    """List the entries of order n, and return how many there are.

    `numbers` gets each slot's place in that list; `suffix_numbers` has the same for order n - 1.
    The last five arrays have room for every slot.
    """
    (table, buckets), empty = table_of(context, n), key_mask(context.filter_bits)
    top, word_bits, count = n == context.order, context.word_bits, 0
    lanes = TOP_LANES if top else LANES
    for bucket in range(buckets):
        for lane in range(lanes):
            key = table[BUCKET * bucket + lane] & empty
            word[count], suffix[count] = key & ((1 << word_bits) - 1), key >> word_bits
            if top:
                prob[count], backoff[count] = top_probs(table, bucket)[lane], f32(0)
            else:
                value = table[BUCKET * bucket + LANES + lane]
                prob[count], backoff[count] = float_from_bits(value), float_from_bits(value >> 32)
                numbers[LANES * bucket + lane] = count
            count += key != empty  # an empty slot is overwritten by the next
    for entry in range(count):
        prefetch(suffix_numbers, i64(suffix[min(entry + AHEAD, count - 1)]))
        suffix[entry] = suffix_numbers[suffix[entry]]
    return count


@kernel
def list_rows(table: I64, first: int, end: int, top: bool, empty: int, rows: I64) -> int:
    """List the entries of these buckets as rows of key, value and, below the top, slot.

    Return how many there are. `rows` has room for every slot.
    """
    count = 0
    for bucket in range(first, end):
        for lane in range(TOP_LANES if top else LANES):
            key = table[BUCKET * bucket + lane] & empty
            if top:
                rows[2 * count], rows[2 * count + 1] = key, bits_of(top_probs(table, bucket)[lane])
            else:
                rows[3 * count], rows[3 * count + 1] = key, table[BUCKET * bucket + LANES + lane]
                rows[3 * count + 2] = LANES * bucket + lane
            count += key != empty
    return count
