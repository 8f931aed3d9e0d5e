"""The scores of all the words that may come next."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import LMError
from lmcore.spec import Query
from lmcore.states.batch import StateBatch, advance_batch
from lmcore.states.walker import Walker, kernels
from lmcore.table import Links, NgramTable
from lmcore.table.levels import child_starts, sorted_links

_STEP = 1 << 13
_INDEX_COST = 10  # an n-gram takes about as long to index as this many words take to advance


def _forward_links(table: NgramTable) -> Iterator[Links]:
    """The table with contexts in the place of suffixes, and last words in that of first ones."""
    last = table.levels[0].word
    for n, level in enumerate(table.levels):
        last = last[level.suffix] if n else last
        yield Links(last, level.context, level.prob, level.backoff)


class ForwardIndex:
    """The n-grams sorted by context: up to twelve bytes each."""

    def __init__(self, table: NgramTable) -> None:
        self._arrays: list[Array] = []
        parents = 1
        for last, context, prob, _ in sorted_links(_forward_links(table)):
            self._arrays += [child_starts(context, parents), last, prob]
            parents = len(last)
        self.addresses = np.array([array.ctypes.data for array in self._arrays], np.int64)


class Successors:
    def __init__(self, query: Query, walker: Walker, ngrams: int) -> None:
        self._query, self._walker = query, walker
        self._index: ForwardIndex | None = None
        self._indexable = True
        self._allowance = _INDEX_COST * ngrams

    def scores(self, states: StateBatch, *, patient: bool = False) -> Array:
        """A row of scores for each state.

        A `patient` caller goes through the vocabulary word by word until that has cost as much as
        the index would, so one prediction from a large model does not wait for it.
        """
        words = len(self._walker.vocab)
        out = np.empty((len(states), words), np.float32)
        self._allowance -= out.size
        if self._index is None and self._indexable and (not patient or self._allowance < 0):
            with contextlib.suppress(LMError):  # a file of hashes cannot list its n-grams
                self._index = ForwardIndex(self._query.table())
            self._indexable = self._index is not None
        if self._index is not None:
            sizes = self._walker.order, words
            kernels.score_successors(self._index.addresses, *sizes, *states._arrays, len(out), out)
            return out
        for number, row in enumerate(out):
            copies = states[np.full(min(words, _STEP), number)]
            for first in range(0, words, _STEP):
                ids = np.arange(first, min(first + _STEP, words), dtype=np.uint32)
                some = copies if len(ids) == len(copies) else copies[: len(ids)]
                row[first : first + _STEP] = advance_batch(self._walker, some, ids)[0]
        return out
