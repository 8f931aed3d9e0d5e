"""What each context's probabilities sum to, and the backoffs that make that one.

With h' for the context h without its first word, and sums over the listed n-grams h w:

    total(h) = sum of p(w | h)  +  backoff(h) * (total(h') - sum of p(w | h'))

So one pass over the n-grams gives every total, whatever the size of the vocabulary. The levels
that come here have no fillers, so each p(w | h') is the probability of a listed suffix.

<s> is never predicted, so its probability counts as 0 whatever the file says. For a new backoff,
total(h') is its true value where that is within 0.001 of one, so that rounding does not pile up.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.adapting.layout import ROUNDING, Order
from lmcore.arrays import Array
from lmcore.errors import counted, warn
from lmcore.kernel import Kernels
from lmcore.table import Level, Links, NgramTable
from lmcore.table.levels import table_from_sorted
from lmcore.text.vocab import Vocabulary
from lmcore.threads import ordered_map

kernels = Kernels("lmcore.adapting.kernels")


class Entries(NamedTuple):
    """One order of a model whose backoffs are yet to be found. The fields are a `Level`'s."""

    word: Array
    suffix: Array
    context: Array
    prob: Array
    backoff: Array  # 0, or an earlier one, which stays if it is still right


class Totals(NamedTuple):
    """Of the contexts of one length."""

    totals: Array
    missed: int  # how many are not one, even allowing for rounding
    sums: Array  # a row for each: of p(w | h), and of p(w | h')


class Normalised(NamedTuple):
    table: NgramTable
    missed: int  # contexts whose probabilities no backoff could bring to one

    def warn_if_missed(self) -> None:
        if self.missed:
            warn(
                f"the result has {counted(self.missed, 'context')} that no backoff can make sum to "
                "one; `lmcore info --check` names the worst"
            )


def linear(log10: Array) -> Array:
    """10 to these powers, in float64."""
    with np.errstate(over="ignore"):
        return np.power(10.0, log10, dtype=np.float64)


def orders_of(vocab: Vocabulary, levels: Sequence[Level | Entries]) -> list[Order]:
    """The levels as kernels take them. Sorting has put the entries that end in <s> together."""
    unsaid = [0, 0] if vocab.bos is None else [vocab.bos, vocab.bos + 1]
    orders: list[Order] = []
    for level in levels:
        if orders:
            unsaid = np.searchsorted(level.suffix, np.array(unsaid, np.uint32)).tolist()
        order = Order(count=len(level.word), suffix=level.suffix, context=level.context)
        order.prob, order.backoff = level.prob, level.backoff
        order.first_unsaid, order.end_unsaid = unsaid
        orders.append(order)
    return orders


def unigram_chances(unigrams: Order) -> Array:
    chances = linear(np.minimum(unigrams.prob, 0))
    chances[unigrams.first_unsaid : unigrams.end_unsaid] = 0
    return chances


def context_sums(orders: Sequence[Order], threads: int = 1) -> Iterator[tuple[Order, Order, Array]]:
    """Each order from the second, the order below, and the `sums` of its entries as contexts."""

    def summed(pair: tuple[Order, Order]) -> tuple[Order, Order, Array]:
        below, order = pair
        sums = np.zeros((below.count, 2), np.float64)
        kernels.sum_by_context(order, below, sums)
        return order, below, sums

    return ordered_map(summed, itertools.pairwise(orders), threads)


def context_totals(
    orders: Sequence[Order], threads: int = 1, *, renew: bool = False
) -> Iterator[Totals]:
    """For each length of context, from 0. With `renew`, the orders first get new backoffs."""
    totals = unigram_chances(orders[0]).sum(keepdims=True)
    yield Totals(totals, int(abs(totals[0] - 1) > ROUNDING), np.array([[totals[0], 1]]))
    for _, contexts, sums in context_sums(orders, threads):
        shorter, totals = totals, np.empty(contexts.count, np.float64)
        yield Totals(totals, kernels.total_contexts(contexts, sums, shorter, renew, totals), sums)


def normalised(vocab: Vocabulary, levels: Sequence[Entries], threads: int = 1) -> Normalised:
    """The table of these n-grams, whose backoffs are set so that each context sums to one."""
    orders = orders_of(vocab, levels)
    missed = sum(found.missed for found in context_totals(orders, threads, renew=True))
    links = [Links(level.word, level.suffix, level.prob, level.backoff) for level in levels]
    return Normalised(table_from_sorted(vocab, links, [level.context for level in levels]), missed)
