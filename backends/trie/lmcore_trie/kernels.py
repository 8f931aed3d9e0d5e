"""Score a block, or step some rows, one order at a time. See layout.py and search.py.

A position is searched for at order n + 1 only if both it and the one before were found at order n.
Positions are taken from last to first. A match overwrites its own position's score with its
probability, and adds its backoff to the next position's. What is left in the end is the scoring
rule's sum, in the rule's order.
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
    bits_of,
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
from lmcore_trie.bits import bits_from, low_mask, prefetch_bits
from lmcore_trie.search import (
    ENTRY,
    OWNER,
    WORD,
    descend,
    level_of,
    pointer_stride,
    records_of,
)

BREAK = 0xFFFFFFFF
GROUP = 256
GROUP_SCRATCH = 2 * at.SCRATCH * GROUP


class Column(NamedTuple):
    """Where a value's code is in a record, and how to decode it."""

    offset: int
    mask: int
    base: int
    dictionary: F32
    listed: int


@inline
def column(level: I64, offset: int, bits: int, base: int, dictionary: int) -> Column:
    values = pointer_to(level[dictionary], np.float32)
    return Column(offset, low_mask(level[bits]), level[base], values, level[dictionary + 1])


@inline
def columns_of(level: I64) -> tuple[Column, Column]:
    first, second = level[at.WORD_BITS], level[at.WORD_BITS] + level[at.PROB_BITS]
    return (
        column(level, first, at.PROB_BITS, at.PROB_BASE, at.PROBS),
        column(level, second, at.BACKOFF_BITS, at.BACKOFF_BASE, at.BACKOFFS),
    )


@inline
def value_of(records: U8, place: int, column: Column) -> float:
    """The branch goes one way for nearly all of a column."""
    code = bits_from(records, place + column.offset) & column.mask
    return column.dictionary[code] if code < column.listed else float_from_bits(code + column.base)


@inline
def set_search(searches: U32, j: int, owner: int, word: int, entry: int) -> None:
    searches[4 * j + OWNER], searches[4 * j + WORD], searches[4 * j + ENTRY] = owner, word, entry


@inline
def score_unigrams(
    level: I64, tokens: U32, count: int, log10: F32, matched: U8, searches: U32
) -> int:
    values = pointer_to(level[at.RECORDS], np.float32)
    pointers, stride = pointer_to(level[at.POINTERS], np.uint8), pointer_stride(level)
    for position in range(count):
        prefetch(values, 2 * i64(tokens[position]))
    size, after = 0, BREAK
    for back in range(count):
        position = count - 1 - back
        word = i64(tokens[position])
        if word != BREAK:
            log10[position], matched[position] = values[2 * word], 1
            if after != BREAK:
                log10[position + 1] += values[2 * word + 1]
                prefetch_bits(pointers, after * stride, stride)
                set_search(searches, size, position + 1, word, after)
                size += 1
        after = word
    return size


@inline
def score_found(
    level: I64, n: int, tokens: U32, count: int, log10: F32, matched: U8, searches: U32, size: int
) -> int:
    """Apply the n-grams that were found, and keep the searches that may go on."""
    (records, width), (probs, backoffs) = records_of(level), columns_of(level)
    pointers, stride = pointer_to(level[at.POINTERS], np.uint8), pointer_stride(level)
    kept = after = 0
    for j in range(size):
        position, entry = i64(searches[4 * j + OWNER]), i64(searches[4 * j + ENTRY])
        prob = value_of(records, entry * width, probs)
        if prob == prob:
            log10[position], matched[position] = prob, n
        if position + 1 < count:
            log10[position + 1] += value_of(records, entry * width, backoffs)
        prefetch_bits(pointers, entry * stride, stride)
        kept += int(position + 1 == after)  # else the search that was set last is overwritten
        set_search(searches, kept, position, i64(tokens[position - n]), entry)
        after = position
    return kept


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    searches = pointer_to(address_of(scratch, 0), np.uint32)
    size = score_unigrams(level_of(context, 1), tokens, count, log10, matched, searches)
    for n in range(2, context[at.ORDER] + 1):
        size = descend(context, n, searches, size)
        size = score_found(level_of(context, n), n, tokens, count, log10, matched, searches, size)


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
        kept[row] = 0
    size, n = count, 1
    while size:
        level, remaining = level_of(context, n), 0
        (records, width), (probs, weights) = records_of(level), columns_of(level)
        pointers, stride = pointer_to(level[at.POINTERS], np.uint8), pointer_stride(level)
        for j in range(size):
            row, entry = i64(searches[4 * j + OWNER]), i64(searches[4 * j + ENTRY])
            if n == 1:
                pair = tail(pointer_to(level[at.RECORDS], np.float32), 2 * entry)
                here, backoff = pair[0], pair[1]
            else:
                here = value_of(records, entry * width, probs)
                backoff = value_of(records, entry * width, weights)
            if here == here:
                prob[row], matched[row] = here, n
            kept[row] = choose(bits_of(backoff) != 0, n, i64(kept[row]))
            backoffs[row * order + n - 1] = backoff + f32(0)
            more = int(n < lengths[row])
            prefetch_bits(pointers, entry * more * stride, stride)
            set_search(searches, remaining, row, i64(rows[row * order + n - 1 + more]), entry)
            remaining += more
        n += 1
        size = descend(context, n, searches, remaining) if remaining else 0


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
