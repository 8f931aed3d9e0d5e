"""Score a block, or step some rows, one order at a time. See layout.py and search.py.

A position is searched for at order n + 1 only if both it and the one before were found at order n.
A match overwrites its own position's score with its probability, and adds its backoff to the next
position's. What is left in the end is the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    address_of,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    prefetch,
    tail,
)
from lmcore_trie import layout as at
from lmcore_trie.bits import bits_from, low_mask
from lmcore_trie.search import (
    ABSENT,
    ENTRY,
    OWNER,
    WORD,
    descend,
    level_of,
    pointer_stride,
    records_of,
)

DUMP = 0  # the position of the first BREAK, which takes the writes that are not wanted
GROUP = 256
GROUP_SCRATCH = 2 * at.SCRATCH * GROUP


class Column(NamedTuple):
    """Where a value's code is in a record, and how to decode it."""

    offset: int
    mask: int
    base: int
    dictionary: U32
    listed: int


@inline
def column(level: I64, offset: int, bits: int, base: int, dictionary: int) -> Column:
    values = pointer_to(level[dictionary], np.uint32)
    return Column(offset, low_mask(level[bits]), level[base], values, level[dictionary + 1])


@inline
def columns_of(level: I64) -> tuple[Column, Column]:
    first, second = level[at.WORD_BITS], level[at.WORD_BITS] + level[at.PROB_BITS]
    return (
        column(level, first, at.PROB_BITS, at.PROB_BASE, at.PROBS),
        column(level, second, at.BACKOFF_BITS, at.BACKOFF_BASE, at.BACKOFFS),
    )


@inline
def value_bits(records: U8, place: int, column: Column) -> int:
    """The float32 encoding of a value of the record at this place."""
    code = bits_from(records, place + column.offset) & column.mask
    listed = code < column.listed
    return choose(listed, i64(column.dictionary[choose(listed, code, 0)]), code + column.base)


@inline
def set_search(searches: U32, j: int, owner: int, word: int, entry: int) -> None:
    searches[4 * j + OWNER], searches[4 * j + WORD], searches[4 * j + ENTRY] = owner, word, entry


@inline
def settle(
    level: I64, n: int, tokens: U32, count: int, log10: F32, matched: U8, searches: U32, size: int
) -> int:
    """Apply the n-grams that were found, and keep the searches that may go on."""
    (records, width), (probs, backoffs) = records_of(level), columns_of(level)
    pointers, stride = pointer_to(level[at.POINTERS], np.uint8), pointer_stride(level)
    kept = after = backoff_before = 0
    for j in range(size):
        position, entry = i64(searches[4 * j + OWNER]), i64(searches[4 * j + ENTRY])
        found, adjacent = -int(entry != ABSENT), -int(position == after)
        entry &= found
        prob = float_from_bits(value_bits(records, entry * width, probs))
        backoff = value_bits(records, entry * width, backoffs) & found

        target = position & found & -int(prob == prob)
        log10[target], matched[target] = prob + float_from_bits(backoff_before & adjacent), n
        after, backoff_before = position + 1 & found, backoff
        log10[choose(position + 1 < count, position + 1, DUMP)] += float_from_bits(backoff)

        wanted = found & adjacent
        prefetch(pointers, (entry & wanted) * stride >> 3)
        set_search(searches, kept, position, i64(tokens[position - n]), entry)
        kept -= wanted
    return kept


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    searches = pointer_to(address_of(scratch, 0), np.uint32)
    unigrams, width = records_of(level_of(context, 1))
    for position in range(1, count):
        word = i64(tokens[position])  # a BREAK is ABSENT
        prefetch(unigrams, choose(word != ABSENT, word, 0) * width >> 3)
        set_search(searches, position - 1, position, 0, word)
        log10[position] = 0
    size, n = count - 1, 1
    while size > 0 and n <= context[at.ORDER]:
        if n > 1:
            descend(context, n, searches, size)
        size = settle(level_of(context, n), n, tokens, count, log10, matched, searches, size)
        n += 1


@inline
def step_group(
    context: I64,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order, searches = context[at.ORDER], on_stack(GROUP_SCRATCH, np.uint32)
    for row in range(count):
        set_search(searches, row, row, 0, i64(rows[row * order]))
        prob[row], matched[row], kept[row] = 0, 0, 0
    size, n = count, 1
    while size:
        if n > 1:
            descend(context, n, searches, size)
        level, remaining = level_of(context, n), 0
        (records, width), (probs, weights) = records_of(level), columns_of(level)
        pointers, stride = pointer_to(level[at.POINTERS], np.uint8), pointer_stride(level)
        for j in range(size):
            row, entry = i64(searches[4 * j + OWNER]), i64(searches[4 * j + ENTRY])
            found = -int(entry != ABSENT)
            entry &= found
            here = float_from_bits(value_bits(records, entry * width, probs))
            backoff = value_bits(records, entry * width, weights) & found

            listed = found & -int(here == here) != 0
            prob[row] = choose(listed, here, prob[row])
            matched[row] = choose(listed, n, i64(matched[row]))
            kept[row] = choose(backoff != 0, n, i64(kept[row]))
            backoffs[row * order + n - 1] = float_from_bits(backoff) + f32(0)

            more = found & int(n < lengths[row])
            prefetch(pointers, (entry & -more) * stride >> 3)
            set_search(searches, remaining, row, i64(rows[row * order + n - 1 + more]), entry)
            remaining += more
        size, n = remaining, n + 1


@kernel
def step(
    context: I64,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order = context[at.ORDER]
    for place in range(count * order):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        step_group(
            context, tail(rows, first * order), tail(lengths, first), min(GROUP, count - first),
            tail(prob, first), tail(matched, first), tail(backoffs, first * order),
            tail(kept, first),
        )  # fmt: skip
