"""Count the n-grams of every order with one sort.

A window is a token and the words before it, last word first, padded with <s> and packed into as
few int64s as hold it. Sorted windows pass through each order's n-grams in the order of a `Level`:

    window  | w5 w4 w3 | w2 w1 - |
    counts  | index of the suffix (a unigram's is its id), leftmost word | count, is it kept (1) |

The count is Kneser-Ney's: the distinct words that precede the n-gram, or its occurrences where it
starts with <s> or has the top order. Pruning goes by occurrences.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.training import layout as at
from lmcore.training.sorting import sorted_rows
from lmcore.training.workspace import Tape, Workspace

kernels = Kernels("lmcore.training.kernels")


class Counts(NamedTuple):
    """One order's n-grams, pruned ones included."""

    rows: Tape
    kept: int
    with_count: list[int]  # how many have the counts 1 to 4


def word_bits(words: int) -> int:
    return (words - 1).bit_length()


class _Packing:
    """Where a window keeps each of its words."""

    def __init__(self, order: int, bits: int) -> None:
        self.bits, per_column = bits, 63 // bits
        self.width = -(-order // per_column)
        columns, slots = np.divmod(np.arange(order), per_column)
        self.spots = 64 * columns + bits * (per_column - 1 - slots)
        self.places = np.zeros(64 * self.width, np.int64)
        for place, spot in enumerate(self.spots):
            self.places[spot : spot + bits] = place

    def filled_with(self, word: int) -> Array:
        window = np.zeros(self.width, np.int64)
        for spot in self.spots.tolist():
            window[spot // 64] |= word << spot % 64
        return window


def count_ngrams(
    space: Workspace, tokens: Tape, kept_words: Array, thresholds: Sequence[int]
) -> list[Counts]:
    """Use up the tokens. `kept_words` alone decides which unigrams are kept."""
    order = len(thresholds)
    packing = _Packing(order, word_bits(len(kept_words)))
    tapes = [Tape(space, np.int64, 2) for _ in thresholds]
    tally = np.zeros((order + 1, at.TALLY_WIDTH), np.int64)
    tally[2:, at.INDEX], tally[2:, at.THRESHOLD] = -1, thresholds[1:]
    banned, last = (~kept_words).view(np.uint8), np.zeros(packing.width, np.int64)
    step = max(256, 4 * space.block_rows(16 * order))
    out = np.empty((order, step, 2), np.int64)

    def tally_up(windows: Array, size: int) -> None:
        shape = packing.width, order, packing.bits, packing.places, packing.spots
        kernels.count_ngrams(windows, size, *shape, banned, last, tally, out, step)
        for tape, rows, filled in zip(tapes, out, tally[1:, at.FILLED], strict=True):
            tape.append(rows[:filled])
        tally[:, at.FILLED] = 0

    with progress.task("Counting n-grams", 2 * len(tokens)) as advance:
        windows = _windows(space, tokens, packing, advance)
        for block in sorted_rows(space, windows, packing.width, packing.width, len(tokens)):
            for start in range(0, len(block), step):
                tally_up(block[start:], min(step, len(block) - start))
            advance(len(block))
        tally_up(last, 0)
    if max(map(len, tapes)) >> (63 - packing.bits):
        raise InputError(f"one order has more than 2^{63 - packing.bits} n-grams; use less text")
    tally[1, at.KEPT] = np.count_nonzero(kept_words)
    return [
        Counts(tape, row[at.KEPT], row[at.SEEN + 1 : at.SEEN + 5])
        for tape, row in zip(tapes, tally[1:].tolist(), strict=True)
    ]


def _windows(
    space: Workspace, tokens: Tape, packing: _Packing, advance: progress.Advance
) -> Iterator[Array]:
    used, start = packing.filled_with((1 << packing.bits) - 1), packing.filled_with(at.BOS)
    window = start.copy()
    out = np.empty((space.block_rows(8 * packing.width), packing.width), np.int64)
    for block in tokens:
        for first in range(0, len(block), len(out)):
            size = min(len(out), len(block) - first)
            shape = packing.bits, packing.width
            kernels.slide_window(block[first:], size, *shape, used, start, window, out)
            yield out[:size]
        advance(len(block))
    tokens.discard()
