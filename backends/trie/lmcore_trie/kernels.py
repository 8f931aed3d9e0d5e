"""Score a block, or step some rows, one order at a time. See layout.py and search.py.

A position is searched for at order n + 1 only if both it and the one before were found at order n.
Positions are taken from last to first. A match overwrites its own position's score with its
probability, and adds its backoff to the next position's. What is left in the end is the scoring
rule's sum, in the rule's order.
"""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U8, U32, bits_of, choose, f32, i64, inline, kernel, tail
from lmcore_packed.bits import prefetch_bits
from lmcore_packed.column import Column
from lmcore_packed.decoding import copy_columns, value_of
from lmcore_packed.unigram_steps import score_unigrams
from lmcore_trie.layout import WINDOW, Context, Level, Searches
from lmcore_trie.search import descend, pointer_stride

GROUP = 256  # rows that are stepped together


@inline
def set_search(searches: Searches, j: int, owner: int, word: int, entry: int) -> None:
    searches.owner[j], searches.word[j], searches.entry[j] = owner, word, entry


@inline
def score_found(
    level: Level,
    n: int,
    tokens: U32,
    count: int,
    log10: F32,
    matched: U8,
    searches: Searches,
    size: int,
) -> int:
    """Apply the n-grams that were found, and keep the searches that may go on."""
    records, width = level.records, level.record_bits
    probs, backoffs = copy_columns(level, Column.on_stack(2))
    pointers, stride = level.pointers, pointer_stride(level)
    kept = after = 0
    for j in range(size):
        position, entry = i64(searches.owner[j]), i64(searches.entry[j])
        prob = value_of(records, entry * width, probs)
        if prob == prob:  # a filler's is NaN
            log10[position], matched[position] = prob, n
        if position + 1 < count:
            log10[position + 1] += value_of(records, entry * width, backoffs)
        prefetch_bits(pointers, entry * stride, stride)
        kept += int(position + 1 == after)  # else the search that was set last is overwritten
        set_search(searches, kept, position, i64(tokens[position - n]), entry)
        after = position
    return kept


@inline
def score_window(context: Context, tokens: U32, count: int, log10: F32, matched: U8) -> None:
    searches = Searches.on_stack(WINDOW)  # of a fixed size, so that one register finds every array
    root, bigrams = context.levels[0], (searches.word, searches.entry, searches.owner)
    unigrams = root.values, root.pointers, pointer_stride(root)
    size = score_unigrams(unigrams, tokens, count, log10, matched, bigrams)
    for n in range(2, context.order + 1):
        size = descend(context, n, searches, size)
        size = score_found(context.levels[n - 1], n, tokens, count, log10, matched, searches, size)


@kernel
def score(context: Context, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    """The last window first. Its first tokens are only history, and the one before scores them."""
    end = count
    while end:
        first = max(0, end - WINDOW)
        outputs = tail(log10, first), tail(matched, first)
        score_window(context, tail(tokens, first), end - first, *outputs)
        end = first + context.order - 1 if first else 0


@inline
def step_group(
    context: Context,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order, searches = context.order, Searches.on_stack(GROUP)
    for row in range(count):
        set_search(searches, row, row, 0, i64(rows[row * order]))
        kept[row] = 0
    size, n = count, 1
    while size:
        level, remaining = context.levels[n - 1], 0
        records, width = level.records, level.record_bits
        prob_column, backoff_column = copy_columns(level, Column.on_stack(2))
        pointers, stride = level.pointers, pointer_stride(level)
        for j in range(size):
            row, entry = i64(searches.owner[j]), i64(searches.entry[j])
            if n == 1:
                pair = tail(level.values, 2 * entry)
                own_prob, backoff = pair[0], pair[1]
            else:
                own_prob = value_of(records, entry * width, prob_column)
                backoff = value_of(records, entry * width, backoff_column)
            if own_prob == own_prob:
                prob[row], matched[row] = own_prob, n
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
    context: Context,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    order = context.order
    for place in range(count * order):
        backoffs[place] = 0
    for first in range(0, count, GROUP):
        step_group(
            context, tail(rows, first * order), tail(lengths, first), min(GROUP, count - first),
            tail(prob, first), tail(matched, first), tail(backoffs, first * order),
            tail(kept, first),
        )  # fmt: skip
