"""Walk either structure one order at a time, over a block of tokens or a group of rows.

`steps` is the module probing_steps or trie_steps. Its `extend` runs all the look-ups of one order,
in short loops that keep many cache misses in flight. Their values are then added to the scores in
loops over the whole block, which become vector code. Nothing branches on the data.

    scratch   | values | values of the order below | wanted | live (2) | items (steps.ITEM) |

A match replaces a token's score with its probability; then the backoff of the previous token's
match is added. That leaves the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    address_of,
    call,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    shift_right,
    tail,
)
from lmcore_kenlm_binary import layout as at
from lmcore_kenlm_binary import probing_steps, trie_steps

BREAK = 0xFFFFFFFF
BACKOFF_SIGN = -(2**63)
AHEAD = 32
GROUP = 256
GROUP_ROOM = GROUP * at.SCRATCH


@inline
def level_of(context: I64, n: int) -> I64:
    return tail(context, at.LEVEL * n)


@inline
def carved(scratch: I64, count: int) -> tuple[I64, I64, U8, I64, I64]:
    wanted = pointer_to(address_of(scratch, 2 * count), np.uint8)
    return scratch, tail(scratch, count), wanted, tail(scratch, 3 * count), tail(scratch, 5 * count)


@inline
def is_found(value: int) -> bool:
    return value & at.NO_PROB != at.NO_PROB


@inline
def is_marked(value: int) -> bool:
    return bool(shift_right(value, 32) != at.UNMARKED)


@inline
def gather_live(wanted: U8, count: int, live: I64) -> int:
    size = 0
    for token in range(count):
        live[size] = token
        size += i64(wanted[token])
    return size


@inline
def add_values(
    steps: Any, n: int, top: bool, values: I64, count: int, log10: F32, matched: U8
) -> None:
    for token in range(1, count):
        found = is_found(values[token])
        score = choose(found, float_from_bits(values[token] | steps.LEAF_FLAG), log10[token])
        log10[token] = score + float_from_bits(choose(top, at.UNMARKED, values[token - 1] >> 32))
        matched[token] = choose(found, np.uint8(n), matched[token])


@inline
def keep_extendable(steps: Any, values: I64, count: int, wanted: U8) -> None:
    """A longer n-gram needs this one as its suffix, and the previous token's as its context."""
    for token in range(1, count):
        before = values[token - 1]
        possible = is_marked(before) if steps.MARKS_ARE_COMPLETE else is_found(before)
        wanted[token] &= np.uint8(possible & (values[token] & steps.LEAF_FLAG == 0))


@inline
def any_unmarked_context(values: I64, below: I64, count: int) -> bool:
    doubtful = False
    for token in range(1, count):
        doubtful |= is_found(values[token]) & (not is_marked(below[token - 1]))
    return doubtful


@inline
def score_block(
    steps: Any, context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64
) -> bool:
    """Return whether an n-gram was found although its context is unmarked."""
    values, below, wanted, live, items = carved(scratch, count)
    order, unigrams, doubtful = context[at.ORDER], level_of(context, 1), False
    for token in range(count):
        steps.fetch_unigram(unigrams, i64(tokens[min(token + AHEAD, count - 1)]))
        real = tokens[token] != BREAK
        word = choose(real, i64(tokens[token]), 0)
        value, extends = steps.unigram(unigrams, word, tail(items, steps.ITEM * token))
        values[token], wanted[token] = choose(real, value, at.MISSING), real & extends
    for token in range(count):
        log10[token], matched[token] = np.nan, 1
    for n in range(1, order + 1):
        add_values(steps, n, n == order, values, count, log10, matched)
        if n == order:
            break
        keep_extendable(steps, values, count, wanted)
        size = gather_live(wanted, count, live)
        if size == 0:
            break
        values, below = below, values
        for token in range(count):
            values[token] = at.MISSING
        steps.extend(level_of(context, n + 1), tokens, 1, -n, live, size, items, values, wanted)
        if not steps.MARKS_ARE_COMPLETE:
            doubtful |= any_unmarked_context(values, below, count)
    return doubtful


@inline
def rescore(context: I64, tokens: U32, count: int, log10: F32, matched: U8) -> None:
    """Score a block word by word, each after no more than the state before it.

    Only so can a trie with hidden blanks (see hidden.py) give KenLM's answers.
    """
    row, sizes = on_stack(32, np.uint32), on_stack(2, np.uint8)
    backoffs, owed = on_stack(32, np.float32), on_stack(32, np.float32)
    history = 0
    for position in range(1, count):
        if tokens[position] == BREAK:
            history = 0
            continue
        for back in range(history + 1):
            row[back] = tokens[position - back]
        sizes[0] = history + 1
        found = tail(log10, position), tail(matched, position), backoffs, tail(sizes, 1)
        call(context[at.STEP_KERNEL], (context, row, sizes, 1, *found))
        for k in range(i64(matched[position]), history + 1):
            log10[position] = f32(log10[position] + owed[k - 1])
        history, backoffs, owed = i64(sizes[1]), owed, backoffs


@inline
def step_group(
    steps: Any, context: I64, rows: U32, lengths: U8, first: int, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    values, _, wanted, live, items = carved(on_stack(GROUP_ROOM, np.int64), count)
    order, unigrams = context[at.ORDER], level_of(context, 1)
    for j in range(count):
        word = i64(rows[(first + j) * order])
        value, wanted[j] = steps.unigram(unigrams, word, tail(items, steps.ITEM * j))
        values[j] = choose(word == context[at.IDLE_WORD], value | BACKOFF_SIGN, value)
        prob[first + j], matched[first + j], kept[first + j] = np.nan, 1, 0
    for n in range(1, order + 1):
        size = 0
        for j in range(count):
            row, value = first + j, values[j]
            found, here = is_found(value), float_from_bits(value | steps.LEAF_FLAG)
            prob[row], matched[row] = (
                choose(found, here, prob[row]),
                choose(found, n, i64(matched[row])),
            )
            if n < order:
                backoffs[row * order + n - 1] = float_from_bits(value >> 32) + f32(0)
                kept[row] = choose(is_marked(value), n, i64(kept[row]))
                values[j], live[size] = at.MISSING, j
                size += (
                    found & (wanted[j] > 0) & (value & steps.LEAF_FLAG == 0) & (n < lengths[row])
                )
        if size == 0:
            break
        longer = level_of(context, n + 1)
        steps.extend(longer, rows, order, first * order + n, live, size, items, values, wanted)


@inline
def step_rows(
    steps: Any, context: I64, rows: U32, lengths: U8, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    for place in range(count * context[at.ORDER]):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        group = min(GROUP, count - first)
        step_group(steps, context, rows, lengths, first, group, prob, matched, backoffs, kept)


@kernel
def score_probing(
    context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64
) -> None:
    score_block(probing_steps, context, tokens, count, log10, matched, scratch)


@kernel
def score_trie(
    context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64
) -> None:
    if score_block(trie_steps, context, tokens, count, log10, matched, scratch):
        rescore(context, tokens, count, log10, matched)


@kernel
def step_probing(
    context: I64, rows: U32, lengths: U8, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    step_rows(probing_steps, context, rows, lengths, count, prob, matched, backoffs, kept)


@kernel
def step_trie(
    context: I64, rows: U32, lengths: U8, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    step_rows(trie_steps, context, rows, lengths, count, prob, matched, backoffs, kept)
