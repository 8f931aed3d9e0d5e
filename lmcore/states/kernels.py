"""Advance many states at once, and score every word after one.

    a state's record   | length | order - 1 words, newest first | their suffixes' backoffs |

Items past the length are 0. With its backoffs at hand, a state needs only the new word's look-ups.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    bits_of,
    call,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    tail,
)

ROOM = 2048  # items in a group's rows


@kernel
def make_rows(order: int, states: U32, ids: U32, count: int, rows: U32, lengths: U8) -> int:
    """Put each new word before its state's words; return the highest new word."""
    highest = 0
    for at in range(count):
        state, row = tail(states, at * (2 * order - 1)), tail(rows, at * order)
        lengths[at], row[0] = state[0] + 1, ids[at]
        highest = max(highest, i64(ids[at]))
        for column in range(1, order):
            row[column] = state[column]
    return highest


@kernel
def make_states(
    order: int,
    states: U32,
    rows: U32,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
    log10: F32,
    following: U32,
) -> None:
    """From what the stepper found, pay the old states' backoffs and write the new states."""
    width = 2 * order - 1
    for at in range(count):
        state, new = tail(states, at * width), tail(following, at * width)
        score, first, length = prob[at], i64(matched[at]), i64(kept[at])
        new[0] = length
        for k in range(1, order):
            score += float_from_bits(i64(state[order - 1 + k]) & -int(k >= first))
            new[k] = i64(rows[at * order + k - 1]) & -int(k <= length)
            new[order - 1 + k] = bits_of(backoffs[at * order + k - 1]) & -int(k <= length)
        log10[at] = score


@kernel
def advance_all(
    step: int,
    context: int,
    order: int,
    words: int,
    states: U32,
    ids: U32,
    count: int,
    log10: F32,
    following: U32,
) -> int:
    """Both steps around a native stepper; return 0, or -1 for an id out of range."""
    rows, backoffs = on_stack(2048, np.uint32), on_stack(2048, np.float32)
    prob, small = on_stack(512, np.float32), on_stack(1536, np.uint8)
    lengths, matched, kept = small, tail(small, 512), tail(small, 1024)
    group, width = min(512, ROOM // order), 2 * order - 1
    first = 0
    while first < count:
        size, some = min(group, count - first), tail(states, first * width)
        if make_rows(order, some, tail(ids, first), size, rows, lengths) >= words:
            return -1
        call(step, (context, rows, lengths, size, prob, matched, backoffs, kept))
        out, new = tail(log10, first), tail(following, first * width)
        make_states(order, some, rows, size, prob, matched, backoffs, kept, out, new)
        first += size
    return 0


@inline
def level_of(index: I64, n: int) -> tuple[U32, U32, F32]:
    """Where each (n - 1)-gram's successors start among the n-grams; their last words; probs."""
    return (
        pointer_to(index[3 * n - 3], np.uint32),
        pointer_to(index[3 * n - 2], np.uint32),
        pointer_to(index[3 * n - 1], np.float32),
    )


@inline
def find_context(index: I64, state: U32, k: int) -> int:
    """The entry of a state's last k words in the forward index, or -1."""
    entry = i64(state[k])
    for n in range(2, k + 1):
        starts, words, _ = level_of(index, n)
        low, end = i64(starts[entry]), i64(starts[entry + 1])
        size = end - low
        while size > 1:
            low += choose(words[low + (size >> 1)] <= state[k + 1 - n], size >> 1, 0)
            size -= size >> 1
        if size == 0 or words[low] != state[k + 1 - n]:
            return -1
        entry = low
    return entry


@inline
def spread_unigrams(prob: F32, words: int, backoffs: U32, length: int, out: F32) -> None:
    for first in range(0, words, 2048):  # a piece that stays in the first cache
        source, target, size = tail(prob, first), tail(out, first), min(2048, words - first)
        backoff = float_from_bits(i64(backoffs[0])) if length else f32(0)
        for word in range(size):
            target[word] = source[word] + backoff
        for k in range(1, length):
            backoff = float_from_bits(i64(backoffs[k]))
            for word in range(size):
                target[word] += backoff


@kernel
def score_successors(index: I64, order: int, words: int, states: U32, count: int, out: F32) -> None:
    """Back every word off to its unigram, then overwrite those that each longer context lists."""
    for at in range(count):
        state, scores = tail(states, at * (2 * order - 1)), tail(out, at * words)
        length, backoffs = i64(state[0]), tail(state, order)
        spread_unigrams(level_of(index, 1)[2], words, backoffs, length, scores)
        for k in range(1, length + 1):
            context = find_context(index, state, k)
            if context < 0:
                break
            starts, last, prob = level_of(index, k + 1)
            for entry in range(i64(starts[context]), i64(starts[context + 1])):
                score = prob[entry]
                for longer in range(k, length):
                    score += float_from_bits(i64(backoffs[longer]))
                if score == score:
                    scores[last[entry]] = score
