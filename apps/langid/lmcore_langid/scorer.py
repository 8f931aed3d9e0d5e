"""A model as the kernel runs it: its features as literal rules, and a row of weights a rule.

Heafield, Kshirsagar and Barona separate documents with a rule for the newline. Nine features
contain one, so here each walk is bounded by its document's end instead.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore_langid.layout import LINE, Context, Tally
from lmcore_regex_pda.machine import LiteralSet, Pieces

kernels = Kernels("lmcore_langid.kernels")


class FeatureScorer:
    """Weights are held in fixed point, so a sum does not depend on the order of its terms."""

    def __init__(self, features: list[bytes], weights: Array, columns: list[int]) -> None:
        self._features = LiteralSet(features)
        self._languages = len(columns)
        self.longest = max(map(len, features), default=1)

        rows = _with_prefixes(weights, self._features.shorter)
        self._unit = math.ldexp(1, max(-200, math.frexp(np.abs(rows).max())[1] - 30))
        width = -(-len(columns) // LINE) * LINE
        self._weights = aligned_zeros(len(rows) * width, np.int32).reshape(-1, width)
        self._weights[:, : len(columns)] = np.rint(rows[:, columns] / self._unit)

    def sums(self, texts: Pieces, starts_end: Array | None = None) -> Array:
        """The weights of all the matches in each text, by language.

        With `starts_end`, only of those that start before that place.
        """
        (text, firsts, stops), width = texts, self._weights.shape[1]
        ends = stops if starts_end is None else starts_end
        sums = aligned_zeros(len(firsts) * width, np.float64).reshape(-1, width)
        scratch = np.empty(self._scratch_items, np.int64)
        kernels.add_documents(self._context, text, firsts, ends, stops, len(sums), scratch, sums)
        return sums[:, : self._languages] * self._unit

    @cached_property
    def _scratch_items(self) -> int:
        return Tally.bytes_for(len(self._weights)) // 8

    @cached_property
    def _context(self) -> Context:
        (find, features), (rows, width) = self._features.native.addresses, self._weights.shape
        return Context(
            find_longest=find, features=features, weights=self._weights, rows=rows, width=width
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_context"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_cells" in state:  # as lmcore 0.1 pickles it
            state["_features"] = LiteralSet.from_trie(state.pop("_cells"), state.pop("_root"))
        vars(self).update(state)


def _with_prefixes(weights: Array, shorter: Array) -> Array:
    """Row r + 1 is the sum for feature r and for the features that start it."""
    own = np.concatenate([np.zeros((1, weights.shape[1])), weights])
    rows, prefix = own.copy(), shorter.copy()
    while len(live := np.flatnonzero(prefix)):
        rows[live] += own[prefix[live]]
        prefix[live] = shorter[prefix[live]]
    return rows
