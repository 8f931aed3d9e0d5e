"""Rank n-grams by the relative entropy that dropping each would add (Stolcke, 1998).

With p = p(w | h) and q = p(w | h'), A and B for what the n-grams of h leave of each, and
b = (A + p) / (B + q) for the backoff that h would then have, dropping h w costs

    -P(h) * (p * ln(q * b / p) + A * ln(b / (A / B)))

Its worth is the greatest cost among itself and the longer n-grams that it is a part of. So
whatever worth is asked for, the context and the suffix of every n-gram that stays also stay.

P(h) is the product of the probabilities of h's words, a leading <s> taking that of </s>. Every cost
comes from the unpruned model. A / B stands for the backoff that the file states: the two are equal
in a normalised model, and any difference would count as a cost of every n-gram of h.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lmcore import progress
from lmcore.adapting.layout import Order
from lmcore.adapting.overlay import Overlay, ids_in
from lmcore.adapting.sums import context_sums, orders_of, unigram_chances
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.table import Level, NgramTable
from lmcore.table.levels import find_children, gathered
from lmcore.text.vocab import ABSENT

kernels = Kernels("lmcore.adapting.kernels")


class Ranking:
    """Chooses n-grams of a table with no fillers. A choice is a mask for each order."""

    def __init__(self, table: NgramTable, history: NgramTable | None = None) -> None:
        """`history` is the model that says how likely each context is, if not the table itself."""
        self._words, orders = len(table.vocab), orders_of(table.vocab, table.levels)
        self._worths = []  # from the bigrams up
        with progress.task("Ranking n-grams", table.order - 1) as advance:
            judged = iter(orders) if history is None else _judged_by(history, table, orders)
            for costs in _costs(orders, judged, table.vocab.find("</s>")):
                self._worths.append(costs)
                advance(1)
        for n in range(table.order, 2, -1):
            kernels.raise_parts(orders[n - 1], self._worths[n - 2], self._worths[n - 3])

    def above(self, threshold: float) -> list[Array]:
        """Those whose loss would raise the perplexity by this share or more."""
        least = np.float32(math.log1p(threshold))
        return [np.ones(self._words, bool), *(worth >= least for worth in self._worths)]

    def best(self, count: int) -> list[Array]:
        """This many, the unigrams among them. Of equal worths, the lower order comes first."""
        wanted = count - self._words
        worths = np.concatenate([np.empty(0, np.float32), *self._worths])
        if wanted >= len(worths):
            return self.above(0)
        worths.partition(len(worths) - wanted - 1)
        cut = worths[len(worths) - wanted - 1]  # the best of those that go
        chosen = [worth > cut for worth in self._worths]
        wanted -= sum(map(np.count_nonzero, chosen))
        for mask, worth in zip(chosen, self._worths, strict=True):
            ties = np.flatnonzero(worth == cut)[:wanted]
            mask[ties] = True
            wanted -= len(ties)
        return [np.ones(self._words, bool), *chosen]


def _costs(orders: Sequence[Order], judged: Iterator[Order], end: int | None) -> Iterator[Array]:
    """The cost of dropping each n-gram alone, from the bigrams up. `end` is the id of </s>.

    `judged` gives each order with the probabilities whose products are P(h).
    """
    likelihoods = unigram_chances(next(judged))
    start = slice(orders[0].first_unsaid, orders[0].end_unsaid)
    likelihoods[start] = 1 if end is None else likelihoods[end]  # a sentence starts as one ends
    for order, below, sums in context_sums(orders):
        judge = Order() if order is orders[-1] else next(judged)
        costs, own = np.empty(order.count, np.float32), np.empty(judge.count, np.float64)
        kernels.find_costs(order, below, sums, likelihoods, judge, costs, own)
        likelihoods = own
        yield costs


def _judged_by(model: NgramTable, table: NgramTable, orders: Sequence[Order]) -> Iterator[Order]:
    """The table's orders with another model's probabilities. A word that it lacks keeps its own."""
    ids = found = ids_in(model.vocab, table.vocab)
    values = Overlay(table.levels[0].prob, *_values(model.levels[0], found))
    yield orders[0].replaced(prob=values.prob)
    for n, level in enumerate(table.levels[1:], 2):
        theirs = model.levels[min(n, model.order) - 1]
        if n <= model.order:
            parents, words = gathered(found, level.suffix), gathered(ids, level.word)
            found = find_children(model.child_starts(n - 1), theirs.word, parents, words)
        else:
            found = found[:0]
        values.rise(level.suffix, level.context, *_values(theirs, found))
        yield orders[n - 1].replaced(prob=values.prob)


def _values(level: Level, found: Array) -> tuple[Array, Array, Array]:
    """The places in `found` that name one of the level's entries, and that entry's values."""
    places = np.flatnonzero(found != ABSENT)
    entries = found[places]
    return places.astype(np.uint32), level.prob[entries], level.backoff[entries]
