"""Score a stream of tokens, a window at a time.

A match overwrites its own position's score with its probability, and adds its backoff to the
next position's. What is left in the end is the scoring rule's sum, in the rule's order.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel import vectors as v
from lmcore.kernel.ops import F32, I64, U8, U32, inline, kernel, on_stack, tail
from lmcore_probing.layout import FILTER_BITS, LEFT_BIT, ORDER
from lmcore_probing.window import (
    MEMORY,
    WINDOW,
    Window,
    aim,
    allows,
    look_up,
    read_unigrams,
    sizes_for,
    window_in,
)


@inline
def score_window(context: I64, tokens: U32, count: int, w: Window) -> None:
    span, filter_bits = count + v.WIDTH - 1 & -v.WIDTH, context[FILTER_BITS]
    read_unigrams(context, tokens, count, span, w)
    for n in range(2, context[ORDER] + 1):
        sizes, size = sizes_for(context, n), 0
        for i in range(0, span, v.WIDTH):
            # The context is the n-gram that ends one position earlier.
            v.store(w.score, i, v.load(w.score, i) + v.load(w.backoff, i - 1))
            context_marks, words = v.load(w.marks, i - 1), v.load(w.word, i)
            wanted = allows(context_marks, words, LEFT_BIT >> filter_bits, filter_bits)
            size = aim(sizes, i, v.load(w.word, i + 1 - n), wanted, size, w)
        if size == 0:
            break
        look_up(context, n, size, span, w)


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
