"""Advance many states at once, and score every word after one.

A batch of states is three arrays, the first two with `order` columns:

    words      newest first; those past the state's length mean nothing
    backoffs   of its last 1, 2, ... words
    lengths

With its backoffs at hand, a state needs only the new word's look-ups. The rows that go to the
stepper, and what it finds, are the next batch as they stand.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel import cpython as py
from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    call,
    choose,
    f32,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    tail,
)

GROUP = 512


@kernel
def make_rows(
    order: int, words: U32, lengths: U8, ids: U32, count: int, rows: U32, sizes: U8
) -> int:
    """Put each new word before its state's words; return the highest new word."""
    for place in range(1, count * order):
        rows[place] = words[place - 1]
    highest = 0
    for at in range(count):
        rows[at * order], sizes[at] = ids[at], lengths[at] + 1
        highest = max(highest, i64(ids[at]))
    return highest


@kernel
def pay_backoffs(
    order: int, lengths: U8, backoffs: F32, matched: U8, count: int, log10: F32
) -> None:
    for k in range(1, order):
        for at in range(count):
            due = (matched[at] <= k) & (k <= lengths[at])
            log10[at] += choose(due, backoffs[at * order + k - 1], f32(0))


@inline
def arrays_of(batch: int) -> tuple[U32, F32, U8]:
    return (
        pointer_to(py.array_data(py.tuple_item(batch, 0)), np.uint32),
        pointer_to(py.array_data(py.tuple_item(batch, 1)), np.float32),
        pointer_to(py.array_data(py.tuple_item(batch, 2)), np.uint8),
    )


@kernel
def advance_all(bound: int, arguments: I64, given: int) -> int:
    """advance_all(count, old arrays, ids, log10, new arrays) -> whether every id is in range

    Both steps around a native stepper, as a built-in function: a beam is too small to hide the
    cost of any other call. It is bound to (stepper, its context, order, words in the vocabulary).
    """
    model, count = py.bound_array(bound), py.as_int(arguments[0])
    words, backoffs, lengths = arrays_of(arguments[1])
    ids = pointer_to(py.array_data(arguments[2]), np.uint32)
    log10 = pointer_to(py.array_data(arguments[3]), np.float32)
    new_words, new_backoffs, new_lengths = arrays_of(arguments[4])
    sizes, matched = on_stack(GROUP, np.uint8), on_stack(GROUP, np.uint8)
    order, in_range, thread = model[2], True, py.release_gil()
    for first in range(0, count, GROUP):
        size, row = min(GROUP, count - first), first * order
        old, rows, scores = tail(lengths, first), tail(new_words, row), tail(log10, first)
        if make_rows(order, tail(words, row), old, tail(ids, first), size, rows, sizes) >= model[3]:
            in_range = False
            break
        found, kept = tail(new_backoffs, row), tail(new_lengths, first)
        call(model[0], (model[1], rows, sizes, size, scores, matched, found, kept))
        pay_backoffs(order, old, tail(backoffs, row), matched, size, scores)
    py.take_gil(thread)
    return py.new_bool(in_range)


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
    entry = i64(state[k - 1])
    for n in range(2, k + 1):
        starts, words, _ = level_of(index, n)
        low, end = i64(starts[entry]), i64(starts[entry + 1])
        size = end - low
        while size > 1:
            low += choose(words[low + (size >> 1)] <= state[k - n], size >> 1, 0)
            size -= size >> 1
        if size == 0 or words[low] != state[k - n]:
            return -1
        entry = low
    return entry


@inline
def spread_unigrams(prob: F32, words: int, backoffs: F32, length: int, out: F32) -> None:
    for first in range(0, words, 2048):  # a piece that stays in the first cache
        source, target, size = tail(prob, first), tail(out, first), min(2048, words - first)
        backoff = backoffs[0] if length else f32(0)
        for word in range(size):
            target[word] = source[word] + backoff
        for k in range(1, length):
            backoff = backoffs[k]
            for word in range(size):
                target[word] += backoff


@kernel
def score_successors(
    index: I64,
    order: int,
    words: int,
    rows: U32,
    all_backoffs: F32,
    lengths: U8,
    count: int,
    out: F32,
) -> None:
    """Back every word off to its unigram, then overwrite those that each longer context lists."""
    for at in range(count):
        state, backoffs = tail(rows, at * order), tail(all_backoffs, at * order)
        length, scores = i64(lengths[at]), tail(out, at * words)
        spread_unigrams(level_of(index, 1)[2], words, backoffs, length, scores)
        for k in range(1, length + 1):
            context = find_context(index, state, k)
            if context < 0:
                break
            starts, last, prob = level_of(index, k + 1)
            for entry in range(i64(starts[context]), i64(starts[context + 1])):
                score = prob[entry]
                for longer in range(k, length):
                    score += backoffs[longer]
                if score == score:
                    scores[last[entry]] = score
