"""Score a stream of tokens, a window at a time.

A match overwrites its own position's score with its probability, and adds its backoff to the
next position's. What is left in the end is the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import F32, I64, U8, U32, inline, kernel, on_stack, tail, u32
from lmcore_probing.buckets import right_bit
from lmcore_probing.layout import FILTER_BITS, ORDER
from lmcore_probing.window import MEMORY, WINDOW, Window, extend, read_unigrams, window_in


@inline
def score_window(context: I64, tokens: U32, count: int, w: Window) -> None:
    span, filter_bits = count + 7 & -8, context[FILTER_BITS]
    read_unigrams(context, tokens, count, span, w)
    for n in range(2, context[ORDER] + 1):
        for i in range(span):  # the n-gram that ends one position earlier is the context
            w.wanted[i] = u32(w.marks[i - 1] & right_bit(w.word[i], filter_bits)) != 0
            w.score[i] += w.backoff[i - 1]
        if not extend(context, n, tail(w.word, 1 - n), span, w):
            break


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64) -> None:
    w = window_in(on_stack(MEMORY, np.int64))
    w.marks[-1], w.backoff[-1] = 0, 0
    for i in range(-context[ORDER], 0):
        w.word[i] = 0
    done = 0
    while done < count:
        first = max(0, done - context[ORDER] + 1)  # a later window repeats the history
        size = min(WINDOW, count - first)
        score_window(context, tail(tokens, first), size, w)
        for i in range(done - first, size):
            log10[first + i], matched[first + i] = w.score[i], w.matched[i]
        done = first + size
