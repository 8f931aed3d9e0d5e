"""A model as the kernel runs it: its features as literal rules, and a row of weights a rule."""

from __future__ import annotations

import math

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.kernel import Kernels
from lmcore_regex_pda.machine.compiler import compiled
from lmcore_regex_pda.machine.layout import ALWAYS, SHORTER, TRIE
from lmcore_regex_pda.machine.program import Program

kernels = Kernels("lmcore_langid.kernels")

_LINE = 16


class FeatureScorer:
    """Weights are held in fixed point, so a sum does not depend on the order of its terms."""

    def __init__(self, features: list[bytes], weights: Array, columns: list[int]) -> None:
        tables = compiled(Program.of_literals(features), greedy=False)
        self._cells, self._root = tables.cells, int(tables.roots[ALWAYS, TRIE])
        self._languages = len(columns)
        self.longest = max(map(len, features), default=1)

        rows = _with_prefixes(weights, tables.keys[:, SHORTER])
        self._unit = math.ldexp(1, max(-200, math.frexp(np.abs(rows).max())[1] - 30))
        width = -(-len(columns) // _LINE) * _LINE
        self._weights = aligned_zeros(len(rows) * width, np.int32).reshape(-1, width)
        self._weights[:, : len(columns)] = np.rint(rows[:, columns] / self._unit)

    def sums(self, text: Array, spans: Array) -> Array:
        """The weights of all the matches in each span of a padded text, by language."""
        rows, width = self._weights.shape
        model = self._cells, self._root, self._weights, width
        scratch = np.zeros(rows, np.int64), np.empty(rows + 8, np.uint32)
        sums = aligned_zeros(len(spans) * width, np.float64).reshape(-1, width)
        kernels.add_documents(*model, text, spans, len(spans), *scratch, sums)
        return sums[:, : self._languages] * self._unit


def _with_prefixes(weights: Array, shorter: Array) -> Array:
    """Row r + 1 is the sum for feature r and for the features that start it."""
    own = np.concatenate([np.zeros((1, weights.shape[1])), weights])
    rows, prefix = own.copy(), shorter.copy()
    while len(live := np.flatnonzero(prefix)):
        rows[live] += own[prefix[live]]
        prefix[live] = shorter[prefix[live]]
    return rows
