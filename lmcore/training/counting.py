"""Count the n-grams of every order with one sort.

A window is a token and the words before it, last word first, padded with <s> and packed into as
few int64s as hold it. Sorted windows pass through each order's n-grams in the order of a `Level`:

    window  | w5 w4 w3 | w2 w1 - |
    counts  | index of the suffix (a unigram's is its id), leftmost word | count, is it kept (1) |

The count is of occurrences, or for Kneser-Ney of the distinct words that precede the n-gram, unless
it starts with <s> or has the top order. Pruning goes by occurrences.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.spill.sorting import sorted_rows
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace
from lmcore.training.layout import BOS, LARGE_COUNT, Counter, Tally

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
        columns, slots = np.divmod(np.arange(order, dtype=np.int64), per_column)
        self.first_bits = 64 * columns + bits * (per_column - 1 - slots)
        self.word_at_bit = np.zeros(64 * self.width, np.int64)
        for place, bit in enumerate(self.first_bits):
            self.word_at_bit[bit : bit + bits] = place

    def filled_with(self, word: int) -> Array:
        window = np.zeros(self.width, np.int64)
        for bit in self.first_bits.tolist():
            window[bit // 64] |= word << (bit % 64)
        return window


def count_ngrams(
    space: Workspace,
    tokens: Tape,
    kept_words: Array,
    thresholds: Sequence[int],
    counts_extensions: bool,
) -> list[Counts]:
    """Use up the tokens. `kept_words` alone decides which unigrams are kept."""
    order = len(thresholds)
    packing = _Packing(order, word_bits(len(kept_words)))
    step = max(256, 4 * space.block_rows(16 * order))
    counter = Counter(
        order=order,
        width=packing.width,
        bits=packing.bits,
        word_at_bit=packing.word_at_bit,
        first_bits=packing.first_bits,
        banned=(~kept_words).view(np.uint8),
        counts_extensions=counts_extensions,
        tallies=[Tally(), *(_tally(threshold, step) for threshold in (0, *thresholds[1:]))],
        last=np.zeros(packing.width, np.int64),
    )
    tallies = [counter.tallies[n] for n in range(1, order + 1)]
    tapes = [Tape(space, np.int64, 2) for _ in tallies]

    def tally_up(windows: Array, size: int) -> None:
        kernels.count_ngrams(counter, windows, size)
        for tape, tally in zip(tapes, tallies, strict=True):
            tape.append(tally.rows[: tally.filled])
            tally.filled = 0

    with progress.task("Counting n-grams", 2 * len(tokens)) as advance:
        windows = _windows(space, tokens, packing, advance)
        for block in sorted_rows(space, windows, packing.width, packing.width, len(tokens)):
            for start in range(0, len(block), step):
                tally_up(block[start:], min(step, len(block) - start))
            advance(len(block))
        tally_up(counter.last, 0)
    if max(map(len, tapes)) >> (63 - packing.bits):
        raise InputError(f"one order has more than 2^{63 - packing.bits} n-grams; use less text")
    tallies[0].kept = int(np.count_nonzero(kept_words))
    return [
        Counts(tape, tally.kept, tally.with_count[1:LARGE_COUNT].tolist())
        for tape, tally in zip(tapes, tallies, strict=True)
    ]


def _tally(threshold: int, room: int) -> Tally:
    rows, with_count = np.empty((room, 2), np.int64), np.zeros(LARGE_COUNT + 1, np.int64)
    return Tally(index=-1, threshold=threshold, rows=rows, with_count=with_count)


def _windows(
    space: Workspace, tokens: Tape, packing: _Packing, advance: progress.Advance
) -> Iterator[Array]:
    used, start = packing.filled_with((1 << packing.bits) - 1), packing.filled_with(BOS)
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
