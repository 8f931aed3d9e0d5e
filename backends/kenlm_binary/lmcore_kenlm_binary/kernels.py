"""Walk either structure one order at a time, over a block of tokens or a group of rows.

`steps` is the module probing_steps or trie_steps. A pass has two halves: `steps.search` runs every
search of one order, and then each result is settled and the search for the next order is aimed
and prefetched. Neither half branches on the data.

    scratch   | a waiting list, one number a token | searches, steps.ITEM numbers each |

A match overwrites its own position's score with its probability, and adds its backoff to the next
position's, which leaves the scoring rule's sum in the rule's order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    call,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    tail,
)
from lmcore_kenlm_binary import layout as at
from lmcore_kenlm_binary import probing_steps, trie_steps

BREAK = 0xFFFFFFFF
DUMP = 0  # the position of the first BREAK, which takes the writes that are not wanted
AHEAD = 16
GROUP = 128
GROUP_ROOM = GROUP * (1 + trie_steps.ITEM)


@inline
def level_of(context: I64, n: int) -> I64:
    return tail(context, at.LEVEL * n)


@inline
def score_unigrams(
    steps: Any, context: I64, tokens: U32, count: int, log10: F32, matched: U8, items: I64
) -> int:
    level, longer = level_of(context, 1), level_of(context, 2)
    kept, before, paid = 0, 0, at.UNMARKED
    for position in range(1, count):
        steps.fetch_unigram(level, i64(tokens[min(position + AHEAD, count - 1)]))
        real = tokens[position] != BREAK
        word = choose(real, i64(tokens[position]), 0)
        prob, backoff, node, children = steps.unigram(level, word)
        log10[position], matched[position] = prob + float_from_bits(paid), 1
        wanted = real & (children > 0) & (paid != at.UNMARKED)
        item = tail(items, steps.ITEM * kept)
        item[at.OWNER] = position
        steps.aim(longer, item, node, children, before, wanted)
        kept, before, paid = kept + wanted, word, choose(real, backoff, at.UNMARKED)
    return kept


@inline
def score_middle(
    steps: Any, level: I64, n: int, tokens: U32, log10: F32, matched: U8, items: I64, size: int,
    count: int,
) -> tuple[int, bool]:  # fmt: skip
    """Settle order n. Return the searches that it aimed, and whether any has an unmarked context."""
    kept, after, backoff_before, doubtful = 0, DUMP, at.UNMARKED, False
    for j in range(size):
        item = tail(items, steps.ITEM * j)
        position = item[at.OWNER] & BREAK
        found, prob = steps.outcome(level, item)
        backoff, node, children = steps.as_parent(level, item)
        if not steps.MARKS_ARE_COMPLETE:
            doubtful |= found & (item[at.OWNER] < 0)

        adjacent = position == after
        paid = choose(adjacent, backoff_before, at.UNMARKED)
        target = choose(found, position, DUMP)
        log10[target], matched[target] = prob + float_from_bits(paid), n
        after, backoff_before = choose(found & (position + 1 < count), position + 1, DUMP), backoff
        log10[after] += float_from_bits(backoff)

        marked = paid != at.UNMARKED
        wanted = found & (children > 0) & (marked if steps.MARKS_ARE_COMPLETE else adjacent)
        item = tail(items, steps.ITEM * kept)
        item[at.OWNER] = position if steps.MARKS_ARE_COMPLETE else position | int(not marked) << 63
        steps.aim(tail(level, at.LEVEL), item, node, children, i64(tokens[position - n]), wanted)
        kept += wanted
    return kept, doubtful


@inline
def score_top(
    steps: Any, level: I64, n: int, log10: F32, matched: U8, items: I64, size: int
) -> None:
    for j in range(size):
        item = tail(items, steps.ITEM * j)
        found, prob = steps.outcome(level, item)
        target = choose(found, item[at.OWNER] & BREAK, DUMP)
        log10[target], matched[target] = prob, n


@inline
def score_block(
    steps: Any, context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64
) -> bool:
    """Return whether an n-gram was found although its context is unmarked."""
    order, items, doubtful = context[at.ORDER], tail(scratch, count), False
    log10[DUMP] = 0
    size = score_unigrams(steps, context, tokens, count, log10, matched, items)
    for n in range(2, order + 1):
        level = level_of(context, n)
        steps.search(level, items, size, scratch)
        if n == order:
            score_top(steps, level, n, log10, matched, items, size)
        else:
            size, odd = score_middle(steps, level, n, tokens, log10, matched, items, size, count)
            doubtful |= odd
    return doubtful


@inline
def rescore(context: I64, tokens: U32, count: int, log10: F32, matched: U8) -> None:
    """Score a block word by word, each after no more than the state before it.

    In a pruned trie KenLM can fail to mark a blank that is the context of another blank. It then
    sees the longer one only when some marked n-gram keeps the state long enough. So must we.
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
    steps: Any, context: I64, rows: U32, lengths: U8, first: int, end: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    order, waiting = context[at.ORDER], on_stack(GROUP_ROOM, np.int64)
    items, size = tail(waiting, GROUP), end - first
    for row in range(first, end):
        steps.fetch_unigram(level_of(context, 1), i64(rows[row * order]))
        items[steps.ITEM * (row - first) + at.OWNER], kept[row] = row, 0
    n = 1
    while size:
        level, remaining = level_of(context, n), 0
        if n > 1:
            steps.search(level, items, size, waiting)
        for j in range(size):
            item = tail(items, steps.ITEM * j)
            row = item[at.OWNER]
            if n == 1:
                found = True
                here, backoff, node, children = steps.unigram(level, i64(rows[row * order]))
            else:
                found, here = steps.outcome(level, item)
            prob[row] = choose(found, here, prob[row])
            matched[row] = choose(found, n, i64(matched[row]))
            if n == order:
                continue
            if n > 1:
                backoff, node, children = steps.as_parent(level, item)
            backoffs[row * order + n - 1] = float_from_bits(choose(found, backoff, 0))
            kept[row] = choose(found & (backoff != at.UNMARKED), n, i64(kept[row]))
            wanted = found & (children > 0) & (n < lengths[row])
            item = tail(items, steps.ITEM * remaining)
            item[at.OWNER] = row
            steps.aim(
                tail(level, at.LEVEL), item, node, children, i64(rows[row * order + n]), wanted
            )
            remaining += wanted
        size, n = remaining, n + 1


@inline
def step_rows(
    steps: Any, context: I64, rows: U32, lengths: U8, count: int,
    prob: F32, matched: U8, backoffs: F32, kept: U8,
) -> None:  # fmt: skip
    for place in range(count * context[at.ORDER]):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        end = min(first + GROUP, count)
        step_group(steps, context, rows, lengths, first, end, prob, matched, backoffs, kept)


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
