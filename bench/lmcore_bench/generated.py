"""A 5-gram of any size whose scores follow from a rule. As a script: WORDS, to standard output.

Word b may come after the words `b * FACTOR + offset`, one for each of the offsets, at a cost from 1
to BUDGET. An n-gram is listed if the product of its steps' costs is within BUDGET, so its suffixes
and its contexts are too. Its values are hashes of its words, and nearly all differ.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from lmcore.arpa.writer import write_arpa
from lmcore.arrays import Array
from lmcore.table import Ngrams
from lmcore.text.vocab import vocabulary_of

ORDER, BUDGET, FACTOR = 5, 32, 48271
PROB_RANGE, BACKOFF_RANGE = 6.0, 1.0
_MARKERS = "<unk>", "<s>", "</s>"
_LAST_WORDS_AT_ONCE = 64


class Generated:
    def __init__(self, words: int) -> None:
        self.words = words
        self._offsets = np.random.default_rng(0).choice(words, BUDGET, replace=False)
        self._costs = {offset: cost for cost, offset in enumerate(self._offsets.tolist(), 1)}
        sizes = [len(self._rows(n, np.zeros(1, np.int64))) for n in range(2, ORDER + 1)]
        self.counts = [words + len(_MARKERS), *(words * size for size in sizes)]

    def write(self, path: str) -> None:
        vocab = vocabulary_of([*map(spelling, range(self.words)), *_MARKERS])
        write_arpa(path, vocab, self.counts, self._ngrams())

    def sentence(self, chance: np.random.Generator, length: int) -> list[int]:
        """Mostly cheap steps, so that n-grams of every order match."""
        words = [int(chance.integers(self.words))]
        for cost in chance.zipf(1.5, length - 1).tolist():
            offset = self._offsets[cost - 1] if cost <= BUDGET else chance.integers(self.words)
            words.insert(0, int(words[0] * FACTOR + offset) % self.words)
        return words

    def score(self, words: Sequence[int]) -> tuple[float, int]:
        """The last word's log10 probability after the others, and the length that matches."""
        words, total = list(words[-ORDER:]), 0.0
        while not self._is_listed(words):
            if self._is_listed(words[:-1]):
                total += float(_values(np.array([words[:-1]], np.uint32))[1][0])
            words = words[1:]
        return total + float(_values(np.array([words], np.uint32))[0][0]), len(words)

    def _is_listed(self, words: Sequence[int]) -> bool:
        cost = 1
        for before, after in itertools.pairwise(words):
            cost *= self._costs.get((before - after * FACTOR) % self.words, BUDGET + 1)
        return cost <= BUDGET

    def _ngrams(self) -> Iterator[Ngrams]:
        unigrams = np.arange(self.counts[0], dtype=np.uint32).reshape(-1, 1)
        yield Ngrams(unigrams, *_values(unigrams))
        for n in range(2, ORDER + 1):
            for first in range(0, self.words, _LAST_WORDS_AT_ONCE):
                last = min(first + _LAST_WORDS_AT_ONCE, self.words)
                rows = self._rows(n, np.arange(first, last, dtype=np.int64))
                yield Ngrams(rows, *_values(rows))

    def _rows(self, n: int, last_words: Array) -> Array:
        """The n-grams that end in these words, in lmplz's order."""
        rows, budgets = last_words.astype(np.uint32)[:, None], np.full(len(last_words), BUDGET)
        for _ in range(1, n):
            suffix = np.repeat(np.arange(len(rows), dtype=np.int64), budgets)
            step = np.arange(len(suffix)) - np.repeat(np.cumsum(budgets) - budgets, budgets)
            firsts = np.repeat(rows[:, 0].astype(np.int64) * FACTOR % self.words, budgets)
            word = firsts + self._offsets[step]
            word -= self.words * (word >= self.words)
            keys = np.sort((suffix << 40) | (word << 8) | step)
            word = (keys >> 8).astype(np.uint32)
            rows = np.column_stack([word, np.repeat(rows, budgets, axis=0)])
            budgets = np.repeat(budgets, budgets) // ((keys & 0xFF) + 1)
        return rows


def spelling(word: int) -> str:
    return f"{word:x}"


def _values(rows: Array) -> tuple[Array, Array]:
    mixed = np.zeros(len(rows), np.uint32)
    for column in rows.T:
        mixed = (mixed + column + np.uint32(1)) * np.uint32(0x9E3779B1)
        mixed ^= mixed >> np.uint32(15)
    other = mixed * np.uint32(0x85EBCA77)
    prob, backoff = (-(bits.astype(np.float32) + 2**12) / 2**32 for bits in (mixed, other))
    return prob * np.float32(PROB_RANGE), backoff * np.float32(BACKOFF_RANGE)


if __name__ == "__main__":
    Generated(int(sys.argv[1])).write("-")
