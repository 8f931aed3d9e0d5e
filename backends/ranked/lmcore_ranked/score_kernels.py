"""Score a block, one order at a time. See layout.py and search.py.

A position is searched for at order n + 1 only if both it and the one before were found at order n:
the first gives the suffix, and the second the key. Positions are taken from last to first. A match
overwrites its own position's score with its probability, and adds its backoff to the next
position's. What is left in the end is the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U8, U32, i64, inline, kernel, prefetch, tail
from lmcore_packed.column import Column
from lmcore_packed.decoding import copy_columns, value_of
from lmcore_packed.unigram_steps import score_unigrams
from lmcore_ranked.layout import WINDOW, Context, Level, Searches
from lmcore_ranked.search import descend, set_key, set_search


@inline
def score_found(
    level: Level, n: int, count: int, log10: F32, matched: U8, searches: Searches, size: int
) -> int:
    """Apply the n-grams that were found, and pair them into the searches that may go on."""
    records, width = level.records, level.record_bits
    probs, backoffs = copy_columns(level, Column.on_stack(2))
    pointers, stride = level.runs.pointers, level.runs.pointer_bits
    kept = after = 0
    for j in range(size):
        position, entry = i64(searches.owner[j]), i64(searches.entry[j])
        prob = value_of(records, entry * width, probs)
        if prob == prob:  # a filler's is NaN
            log10[position], matched[position] = prob, n
        if position + 1 < count:
            log10[position + 1] += value_of(records, entry * width, backoffs)
        prefetch(pointers, (entry * stride) >> 3)
        set_key(searches, kept, i64(searches.key[j]), i64(searches.universe[j]))
        kept += int(position + 1 == after)  # else the search that was set last is overwritten
        set_search(searches, kept, position, entry)
        after = position
    return kept


@inline
def score_window(context: Context, tokens: U32, count: int, log10: F32, matched: U8) -> None:
    searches = Searches.on_stack(WINDOW)  # of a fixed size, so that one register finds every array
    root, bigrams = context.levels[0], (searches.key, searches.entry, searches.owner)
    unigrams, words = (root.values, root.runs.pointers, root.runs.pointer_bits), context.words
    size = score_unigrams(unigrams, tokens, count, log10, matched, bigrams)
    for j in range(size):
        searches.universe[j] = words
    for n in range(2, context.order + 1):
        size = descend(context, n, searches, size, 0)
        size = score_found(context.levels[n - 1], n, count, log10, matched, searches, size)


@kernel
def score(context: Context, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    """The last window first. Its first tokens are only history, and the one before scores them."""
    end = count
    while end:
        first = max(0, end - WINDOW)
        outputs = tail(log10, first), tail(matched, first)
        score_window(context, tail(tokens, first), end - first, *outputs)
        end = first + context.order - 1 if first else 0
