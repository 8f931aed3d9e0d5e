"""Fill the tables of a probing file, as KenLM does: row by row, in the order of the listing.

An entry is the address of an n-gram's prob, which its backoff follows; see probing_file.py.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    bits_of,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    load64,
    on_stack,
    pointer_to,
    store64,
    tail,
)
from lmcore_kenlm_binary.layout import (
    HASH_SIZE,
    SIGN,
    TOP_STRIDE,
    UNMARKED,
    GrowingTable,
    GrowingTables,
)
from lmcore_kenlm_binary.probing_steps import fetch, fetch_window, home_of, load, longer_key

PROB, BACKOFF = range(2)  # the uint32 items of an entry
GROUP = 32


@inline
def key_of(words: U32, length: int) -> int:
    key = i64(words[length - 1])
    for place in range(length - 2, -1, -1):
        key = longer_key(key, i64(words[place]))
    return key


@inline
def next_slot(table: GrowingTable, slot: int) -> int:
    return slot + table.stride if slot + table.stride < table.end else table.start


@inline
def slot_of(table: GrowingTable, key: int) -> int:
    """The address of the slot that holds the key, or of the empty one where it belongs."""
    slot = home_of(table, key)
    while load(slot) != key and load(slot) != 0:
        slot = next_slot(table, slot)
    return slot


@inline
def entry_of(tables: GrowingTable, n: int, key: int) -> int:
    """0 if there is none."""
    if n == 1:
        return tables[0].start + tables[0].stride * key
    slot = slot_of(tables[n - 1], key)
    return slot + HASH_SIZE if load(slot) == key else 0


@inline
def fill_slot(table: GrowingTable, slot: int, key: int, prob: int, backoff: int) -> None:
    store64(pointer_to(slot, np.uint8), 0, key)
    values = pointer_to(slot + HASH_SIZE, np.uint32)
    values[PROB] = prob
    if table.stride > TOP_STRIDE:
        values[BACKOFF] = backoff
    table.used += 1


@inline
def mark(suffix: int, context: int) -> None:
    """Show in two entries that they are the suffix and the context of a longer one."""
    pointer_to(suffix, np.uint32)[PROB] &= SIGN - 1
    values = pointer_to(context, np.uint32)
    if values[BACKOFF] == UNMARKED:
        values[BACKOFF] = 0


@inline
def add_blanks(tables: GrowingTable, row: U32, n: int) -> bool:
    """Add each shorter run of the row's words that is missing; False if a table is too full."""
    for end in range(2, n + 1):
        prob = f32(0)
        for length in range(1, min(end, n - 1) + 1):
            words = tail(row, end - length)
            key = key_of(words, length)
            entry = entry_of(tables, length, key)
            if entry:
                prob = float_from_bits(i64(pointer_to(entry, np.uint32)[PROB]) | SIGN)
                continue
            table = tables[length - 1]
            if table.used >= table.room:
                return False
            context = entry_of(tables, length - 1, key_of(words, length - 1))
            mark(entry_of(tables, length - 1, key_of(tail(words, 1), length - 1)), context)
            prob += float_from_bits(i64(pointer_to(context, np.uint32)[BACKOFF]))
            fill_slot(table, slot_of(table, key), key, bits_of(prob) | SIGN, UNMARKED)
    return True


@kernel
def add_rows(
    growing: GrowingTables, n: int, rows: U32, first: int, count: int,
    prob: U32, backoff: U32, repeated: U8,
) -> int:  # fmt: skip
    """Add n-grams, for which their table has room, from row `first`; return the row reached.

    That is less than `count` if a table has no room for a blank. The values are float32's bits.
    """
    tables, keys = growing.tables, on_stack(GROUP, np.int64)
    suffix_keys, context_keys = on_stack(GROUP, np.int64), on_stack(GROUP, np.int64)
    table, below = tables[n - 1], tables[n - 2]
    for start in range(first, count, GROUP):
        size = min(GROUP, count - start)
        for j in range(size):
            row = tail(rows, n * (start + j))
            suffix_keys[j], context_keys[j] = key_of(tail(row, 1), n - 1), key_of(row, n - 1)
            keys[j] = longer_key(suffix_keys[j], i64(row[0]))
            fetch_window(home_of(table, keys[j]), table.stride)
            fetch_window(home_of(below, suffix_keys[j]), below.stride)
            fetch_window(home_of(below, context_keys[j]), below.stride)
        for j in range(size):
            suffix = entry_of(tables, n - 1, suffix_keys[j])
            context = entry_of(tables, n - 1, context_keys[j])
            if not (suffix and context):
                if not add_blanks(tables, tail(rows, n * (start + j)), n):
                    return start + j
                suffix = entry_of(tables, n - 1, suffix_keys[j])
                context = entry_of(tables, n - 1, context_keys[j])
            mark(suffix, context)
            slot = slot_of(table, keys[j])
            repeated[start + j] = load(slot) != 0
            if load(slot) == 0:
                fill_slot(
                    table, slot, keys[j], i64(prob[start + j]) | SIGN, i64(backoff[start + j])
                )
    return count


@kernel
def add_slots(table: GrowingTable, slots: U8, count: int) -> None:
    """Copy whole slots into a table, even those whose key it has already."""
    for j in range(count):
        fetch(home_of(table, load64(slots, table.stride * min(j + GROUP, count - 1))))
        slot = home_of(table, load64(slots, table.stride * j))
        while load(slot) != 0:
            slot = next_slot(table, slot)
        for byte in range(table.stride):
            pointer_to(slot, np.uint8)[byte] = slots[table.stride * j + byte]
    table.used += count


@kernel
def find_slots(table: GrowingTable, rows: U32, n: int, count: int, numbers: I64) -> None:
    """The number of the slot of each n-gram, all of which the table has."""
    for j in range(count):
        fetch(home_of(table, key_of(tail(rows, n * min(j + GROUP, count - 1)), n)))
        numbers[j] = (slot_of(table, key_of(tail(rows, n * j), n)) - table.start) // table.stride
