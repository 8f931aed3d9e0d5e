"""Turn counts into interpolated probabilities and backoffs, one order after another.

    p(w | h) = (count(h w) - D) / total(h) + backoff(h) * p(w | h without its first word)

Kneser-Ney takes a discount D off each count. Witten-Bell takes none, and adds the number of
distinct words after h to the total. The backoff is the share that the kept n-grams leave.

An order's n-grams are sorted by context, smoothed, and sorted back. They go by rank and not by
their words, so the rows have the same size at any order:

    by context     | rank of the suffix's context, leftmost word | count | last word, p(suffix) |
    probabilities  | last word, rank of the context | p |

The contexts are the n-grams of the order below that do not end in </s>, and come in their order.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill.sorting import sorted_rows
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace
from lmcore.table import Entries
from lmcore.training.counting import Counts, word_bits
from lmcore.training.layout import BOS, EOS, UNK, Discounting
from lmcore.training.methods import Method

kernels = Kernels("lmcore.training.kernels")


class Smoother:
    def __init__(
        self, space: Workspace, levels: list[Counts], kept_words: Array, method: Method
    ) -> None:
        self._space, self._levels, self._kept_words = space, levels, kept_words
        self._method, self._discountings = method, method.discountings(levels)
        self._bits = word_bits(len(kept_words))
        self._rank_bits = 63 - self._bits
        self._largest = max(len(level.rows) for level in levels)
        self._new_ids = (np.cumsum(kept_words, dtype=np.int64) - 1).astype(np.uint32)
        self._has_unknown = False

    def entries(self) -> Iterator[Entries]:
        """The n-grams that are kept, lowest order first, renumbered without the pruned ones."""
        counts, probabilities = self._unigrams()
        ranks = None
        for n, level in enumerate(self._levels, 1):
            longer = self._levels[n].rows if n < len(self._levels) else None
            following, backoffs = self._smooth(n + 1, longer, probabilities)
            new_ranks = Tape(self._space, np.int64) if level.kept < len(counts) else None
            yield from self._kept(n, counts, probabilities, backoffs, ranks, new_ranks)
            for tape in (counts, probabilities, backoffs, ranks):
                if tape is not None:
                    tape.discard()
            if longer is not None:
                counts, probabilities, ranks = longer, following, new_ranks

    def _unigrams(self) -> tuple[Tape, Tape]:
        """Counts and probabilities with a row for every word, as <s> and <unk> have no count."""
        kept, count = self._kept_words, np.zeros(len(self._kept_words), np.int64)
        for rows in self._levels[0].rows:
            count[rows[:, 0]] = rows[:, 1] >> 1
        self._levels[0].rows.discard()
        self._has_unknown = bool(count[UNK])
        prob = self._method.unigrams(count, kept, self._discountings[0])
        prob[BOS] = 1
        tapes = Tape(self._space, np.int64, 2), Tape(self._space, np.int64, 2)
        words = np.arange(len(kept), dtype=np.int64)
        tapes[0].append(np.stack([words, kept], axis=1))
        bits = prob.astype(np.float32).view(np.int32)
        tapes[1].append(np.stack([words << self._rank_bits, bits], axis=1))
        return tapes

    def _smooth(self, n: int, counts: Tape | None, lower: Tape) -> tuple[Tape, Tape]:
        """The probabilities of order n, and the backoffs of their contexts."""
        space = self._space
        probabilities, backoffs = Tape(space, np.int64, 2), Tape(space, np.float32)
        if counts is not None:
            by_context = sorted_rows(space, self._keyed(counts, lower), 3, 1, self._largest)
            smoothed = self._interpolated(by_context, self._discountings[n - 1], backoffs)
            for block in sorted_rows(space, smoothed, 2, 1, self._largest):
                probabilities.append(block)
        return probabilities, backoffs

    def _keyed(self, counts: Tape, lower: Tape) -> Iterator[Array]:
        for rows in counts:
            out = np.empty((len(rows), 3), np.int64)
            found = lower.take(rows[:, 0] >> self._bits)
            kernels.key_by_context(rows, found, len(rows), self._bits, self._rank_bits, out)
            yield out

    def _interpolated(
        self, blocks: Iterable[Array], discounting: Discounting, backoffs: Tape
    ) -> Iterator[Array]:
        for rows in _whole_contexts(blocks):
            out, weights = np.empty((len(rows), 2), np.int64), np.empty(len(rows), np.float32)
            ranking = len(backoffs), self._rank_bits
            contexts = kernels.interpolate(rows, len(rows), discounting, *ranking, out, weights)
            backoffs.append(weights[:contexts])
            yield out

    def _kept(
        self,
        n: int,
        counts: Tape,
        probabilities: Tape,
        backoffs: Tape,
        ranks: Tape | None,
        new_ranks: Tape | None,
    ) -> Iterator[Entries]:
        """`ranks` renumbers the order below, and `new_ranks` is filled to renumber this one."""
        read = weighed = done = 0
        log10 = self._method.log10
        for rows in counts:
            found = probabilities[read : read + len(rows)]
            read += len(rows)
            backoff = np.zeros(len(rows), np.float32)
            if len(backoffs):
                last = found[:, 0] >> self._rank_bits
                is_context = (last != EOS) & ((last != UNK) | self._has_unknown)
                contexts = int(np.count_nonzero(is_context))
                backoff[is_context] = log10(backoffs[weighed : weighed + contexts])
                weighed += contexts
            keys, prob = rows[:, 0], found[:, 1].astype(np.int32).view(np.float32)
            if new_ranks is not None:
                kept = (rows[:, 1] & 1).astype(bool)
                new_ranks.append(done + np.cumsum(kept, dtype=np.int64) - 1)
                keys, prob, backoff = keys[kept], prob[kept], backoff[kept]
                done += len(keys)
            word, suffix = self._new_ids.take(keys & ((1 << self._bits) - 1)), keys >> self._bits
            suffix = ranks.take(suffix) if ranks else suffix
            yield Entries(n, word, suffix, log10(prob), backoff)


def _whole_contexts(blocks: Iterable[Array]) -> Iterator[Array]:
    """Cut blocks between contexts. A context has at most one row for each word."""
    waiting: list[Array] = []
    for block in blocks:
        cut = int(np.searchsorted(block[:, 0], block[-1, 0]))
        if cut or (waiting and waiting[0][0, 0] != block[0, 0]):
            whole, waiting = np.concatenate([*waiting, block[:cut]]), []
            yield whole
        waiting.append(block[cut:].copy())
    if waiting:
        yield np.concatenate(waiting)
