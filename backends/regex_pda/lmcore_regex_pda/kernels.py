"""Score tokens on the machine, and recover the ordinary scores from the rules that it reports.

    tokens   BREAK  <s>  this  is  a
    text     " a si siht \\n\\t \\t "       each token's piece, the last token first
              ^ ^  ^    ^               a lane starts at each

A greedy run would resume at exactly these places, since a rule's head is one token. So they all
run at once, each reporting its longest rule. Every lane's first move would read the lead, which is
the unknown word's whole rule, so each starts with that move made.

A token's rule has its probability. The rule of the token before has, with its suffixes, the
backoffs to add.

Scratch, in int64 items for each token: its record, its start, `order` of queue, then the text.
"""

from __future__ import annotations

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
    load64,
    on_stack,
    pointer_to,
    prefetch,
    store64,
    tail,
)
from lmcore_regex_pda.layout import (
    BACKOFF,
    CELLS,
    EDGES,
    FIELDS,
    KEEPS,
    ORDER,
    PROB,
    RECORDS,
    ROOT,
    SIZES,
    STEP_TEXT,
    SUFFIX,
    TEXT,
    UNKNOWN,
    WALLED,
    WORDS,
)
from lmcore_regex_pda.machine.walk import LANES, LOW_HALF, enter, new_lanes, walk

BREAK = 0xFFFFFFFF
WALL = 2
AHEAD = 16


@inline
def append_piece(pieces: U8, edges: I64, word: int, text: U8, size: int) -> int:
    """Copies whole words of memory, so it writes up to 16 bytes too many."""
    start, length = edges[2 * word], edges[2 * word + 1] - edges[2 * word]
    store64(text, size, load64(pieces, start))
    store64(text, size + 8, load64(pieces, start + 8))
    done = 16
    while done < length:
        store64(text, size + done, load64(pieces, start + done))
        done += 8
    return size + length


@inline
def spell(context: I64, tokens: U32, count: int, text: U8, starts: I64) -> None:
    pieces, edges = pointer_to(context[TEXT], np.uint8), pointer_to(context[EDGES], np.int64)
    words, walled, size = context[WORDS], context[WALLED], 0
    for token in range(count - 1, -1, -1):
        prefetch(edges, 2 * i64(tokens[max(token - 2 * AHEAD, 0)]))
        prefetch(pieces, edges[2 * min(i64(tokens[max(token - AHEAD, 0)]), words)])
        word = min(i64(tokens[token]), words)
        starts[token] = size + WALL * (word == walled)
        size = append_piece(pieces, edges, word, text, size)


@inline
def length_of(records: U32, record: int) -> int:
    return i64(records[FIELDS * record + SIZES]) >> 8 & 0xFF


@inline
def recover(
    records: U32, order: int, found: I64, first: int, end: int, log10: F32, matched: U8, queue: I64
) -> None:
    """Suffixes are reached longest first, but their backoffs must be added shortest first."""
    size, before = 0, found[first - 1]
    history = min(length_of(records, before), order - 1)
    for token in range(first, end):
        record = found[token]
        sizes = i64(records[FIELDS * record + SIZES])
        log10[token] = float_from_bits(i64(records[FIELDS * record + PROB]))
        matched[token] = sizes
        queue[size] = token << 32 | before
        size += (history >= sizes & 0xFF) & (record != 0)
        before, history = record, min(sizes >> 8 & 0xFF, order - 1)
    done = 0
    while done < size:
        known = size
        for place in range(done, known):
            token, record = queue[place] >> 32, queue[place] & LOW_HALF
            suffix = i64(records[FIELDS * record + SUFFIX])
            prefetch(records, FIELDS * suffix)
            queue[place] = token << 32 | i64(records[FIELDS * record + BACKOFF])
            queue[size] = token << 32 | suffix
            size += length_of(records, record) > i64(matched[token])
        done = known
    for place in range(size - 1, -1, -1):
        token = queue[place] >> 32
        log10[token] = f32(log10[token] + float_from_bits(queue[place]))


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    cells, records = pointer_to(context[CELLS], np.int64), pointer_to(context[RECORDS], np.uint32)
    order, root, lanes = context[ORDER], context[ROOT], new_lanes()
    found, starts, queue = scratch, tail(scratch, count), tail(scratch, 2 * count)
    text = pointer_to(address_of(queue, order * count), np.uint8)
    spell(context, tokens, count, text, starts)
    found[0] = 0
    for first in range(1, count, LANES):
        size = min(LANES, count - first)
        for lane in range(size):
            enter(text, lanes, lane, root, starts[first + lane], context[UNKNOWN])
        walk(cells, text, lanes, size, False)
        for lane in range(size):
            found[first + lane] = choose(tokens[first + lane] == BREAK, 0, lanes.found[lane])
            prefetch(records, FIELDS * lanes.found[lane])
        recover(records, order, found, first, first + size, log10, matched, queue)


@inline
def read_suffixes(records: U32, record: int, order: int, backoffs: F32) -> int:
    """Fill in the backoffs of a rule's suffixes; return the length of the longest that keeps."""
    for k in range(order):
        backoffs[k] = 0
    kept = 0
    while record:
        length = length_of(records, record)
        backoffs[length - 1] = float_from_bits(i64(records[FIELDS * record + BACKOFF]))
        kept = max(kept, choose(records[FIELDS * record + SIZES] & KEEPS != 0, length, 0))
        record = i64(records[FIELDS * record + SUFFIX])
    return kept


@kernel
def step(
    context: I64, rows: U32, lengths: U8, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    """A row is a stream of its own, and must fit in a quarter of STEP_TEXT."""
    cells, records = pointer_to(context[CELLS], np.int64), pointer_to(context[RECORDS], np.uint32)
    pieces, edges = pointer_to(context[TEXT], np.uint8), pointer_to(context[EDGES], np.int64)
    order, lanes = context[ORDER], new_lanes()
    text = on_stack(STEP_TEXT, np.uint8)
    first = 0
    while first < count:
        size, end = 0, first
        while end < min(count, first + LANES) and size < STEP_TEXT // 2:
            row = tail(rows, end * order)
            start = size + WALL * (i64(row[0]) == context[WALLED])
            for place in range(i64(lengths[end])):
                size = append_piece(pieces, edges, i64(row[place]), text, size)
            size = append_piece(pieces, edges, context[WORDS], text, size)
            enter(text, lanes, end - first, context[ROOT], start, context[UNKNOWN])
            end += 1
        walk(cells, text, lanes, end - first, False)
        for lane in range(end - first):
            prefetch(records, FIELDS * lanes.found[lane])
        for number in range(first, end):
            record = lanes.found[number - first]
            prob[number] = float_from_bits(i64(records[FIELDS * record + PROB]))
            matched[number] = records[FIELDS * record + SIZES]
            kept[number] = read_suffixes(records, record, order, tail(backoffs, number * order))
        first = end
