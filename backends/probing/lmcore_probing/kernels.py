"""Score a window of tokens one order at a time. See layout.py for the tables.

Each order takes four steps over arrays that have an item for every position:

    aim           which positions need a lookup, and its bucket   vectorised
    list_wanted   those positions, packed together                no branch on the data
    fetch         their buckets, each prefetched well ahead       waits on memory
    settle        the scores                                      vectorised

A match overwrites its own position's score with its probability, and adds its backoff to the
next position's. What is left in the end is the scoring rule's sum, in the rule's order.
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
    bytes_between,
    choose,
    count_ones,
    f32,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    prefetch,
    tail,
    trailing_zeros,
    u32,
)
from lmcore_probing.buckets import (
    bucket_of,
    find,
    hash_of,
    key_mask,
    left_bit,
    prefetch_once,
    right_bit,
    table_of,
    top_prob,
)
from lmcore_probing.layout import FILTER_BITS, ORDER, WORD_BITS, WORDS

WINDOW = 1024
EDGE = 32  # items before each array's start, which stand for BREAKs
ROOM = EDGE + WINDOW + 96
AHEAD = 24


class Window(NamedTuple):
    word: U32
    score: F32
    matched: U8
    # The n-gram of the current order that ends at each position; marks and backoff are 0 if none.
    slot: U32
    marks: U32
    backoff: F32
    # The lookups for the next order.
    wanted: U8
    bucket: U32
    live: U32  # the positions that are wanted
    lanes: U32  # not 0 where the lookup matched
    prob: F32


@inline
def read_unigrams(context: I64, tokens: U32, count: int, span: int, w: Window) -> None:
    unigrams, words = table_of(context, 1)[0], u32(context[WORDS])
    for i in range(count):
        w.word[i] = w.slot[i] = min(tokens[i], words)  # a BREAK reads the blank after the last word
    for i in range(count, span + AHEAD):
        w.word[i] = w.slot[i] = words
    for i in range(span):
        prefetch(unigrams, 2 * i64(w.word[i + AHEAD]))
        values = pointer_to(address_of(unigrams, 2 * i64(w.word[i]) + 1), np.float32)
        w.marks[i] = unigrams[2 * i64(w.word[i])] >> 32
        w.score[i], w.backoff[i], w.matched[i] = values[0], values[1], 1


@inline
def aim(context: I64, n: int, span: int, w: Window) -> None:
    """Prepare the lookups of order n, and pay the backoffs of order n - 1 in case they fail."""
    filter_bits, leftmost = context[FILTER_BITS], tail(w.word, 1 - n)
    for i in range(span):
        suffix_allows = u32(w.marks[i] & left_bit(leftmost[i], filter_bits)) != 0
        context_allows = u32(w.marks[i - 1] & right_bit(w.word[i], filter_bits)) != 0
        w.wanted[i] = suffix_allows & context_allows
        w.bucket[i] = hash_of(w.slot[i], leftmost[i], w.marks[i])
        w.score[i] += w.backoff[i - 1]
        w.lanes[i] = 0
    buckets = i64(u32(table_of(context, n)[1]))
    for i in range(span):  # apart, as its 64-bit product would halve the vectors above
        w.bucket[i] = bucket_of(w.bucket[i], buckets)


@inline
def list_wanted(span: int, w: Window) -> int:
    size = 0
    for first in range(0, span, 64):
        bits = bytes_between(w.wanted, first, 1, 1)
        bits &= choose(span - first >= 64, -1, (1 << (span - first & 63)) - 1)
        written = size
        size += count_ones(bits)
        while bits:  # eight at a time, as the end of this loop is hard to predict
            for step in range(8):
                w.live[written + step] = first + trailing_zeros(bits)
                bits &= bits - 1
            written += 8
    for j in range(AHEAD):
        w.live[size + j] = w.live[0]
    return size


@inline
def fetch(context: I64, n: int, size: int, top: bool, w: Window) -> None:
    table, buckets = table_of(context, n)
    mask, word_bits = key_mask(context[FILTER_BITS]), context[WORD_BITS]
    leftmost = tail(w.word, 1 - n)
    for j in range(min(size, AHEAD)):
        prefetch_once(table, 8 * i64(w.bucket[w.live[j]]))
    for j in range(size):
        prefetch_once(table, 8 * i64(w.bucket[w.live[j + AHEAD]]))
        i = i64(w.live[j])
        key = i64(w.slot[i]) << word_bits | i64(leftmost[i])
        bucket, lanes = find(table, buckets, i64(w.bucket[i]), key, mask, top)
        w.lanes[i] = lanes
        if top:
            w.prob[i] = top_prob(table, bucket, lanes)
        else:
            lane = trailing_zeros(lanes) & 3
            values = pointer_to(address_of(table, 8 * bucket + 4 + lane), np.float32)
            w.slot[i], w.prob[i], w.backoff[i] = 4 * bucket + lane, values[0], values[1]
            w.marks[i] = table[8 * bucket + lane] >> 32


@inline
def settle(n: int, span: int, w: Window) -> None:
    for i in range(span):
        found = w.lanes[i] != 0
        listed = found & (w.prob[i] == w.prob[i])
        w.score[i] = choose(listed, w.prob[i], w.score[i])
        w.matched[i] = choose(listed, np.uint8(n), w.matched[i])
        w.marks[i] = choose(found, w.marks[i], u32(0))
        w.backoff[i] = choose(found, w.backoff[i], f32(0))


@inline
def score_window(context: I64, tokens: U32, count: int, w: Window) -> None:
    order, span = context[ORDER], count + 7 & -8
    read_unigrams(context, tokens, count, span, w)
    for n in range(2, order + 1):
        aim(context, n, span, w)
        size = list_wanted(span, w)
        if size == 0:
            break
        if n == order:
            fetch(context, n, size, True, w)
        else:
            fetch(context, n, size, False, w)
        settle(n, span, w)


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    w = Window(
        tail(on_stack(ROOM, np.uint32), EDGE),
        on_stack(ROOM, np.float32),
        on_stack(ROOM, np.uint8),
        on_stack(ROOM, np.uint32),
        tail(on_stack(ROOM, np.uint32), EDGE),
        tail(on_stack(ROOM, np.float32), EDGE),
        on_stack(ROOM, np.uint8),
        on_stack(ROOM, np.uint32),
        on_stack(ROOM, np.uint32),
        on_stack(ROOM, np.uint32),
        on_stack(ROOM, np.float32),
    )
    for i in range(-EDGE, 0):
        w.word[i], w.marks[i], w.backoff[i] = 0, 0, 0
    done = 0
    while done < count:
        first = max(0, done - context[ORDER] + 1)  # a later window repeats the history
        size = min(WINDOW, count - first)
        score_window(context, tail(tokens, first), size, w)
        for i in range(done - first, size):
            log10[first + i], matched[first + i] = w.score[i], w.matched[i]
        done = first + size
