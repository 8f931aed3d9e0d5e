"""`lmcore.prune`, and the steps that it shares with the command."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

from lmcore.adapting.checking import warn_if_unnormalised
from lmcore.adapting.listed import Listed, ModelOrPath, check_fits, ngrams_in
from lmcore.adapting.pruning import Ranking
from lmcore.adapting.selecting import selected, with_only
from lmcore.adapting.sizing import fitting_count
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arrays import Array
from lmcore.errors import InputError, warn, whole_number
from lmcore.model import Model
from lmcore.spill.memory import parse_size
from lmcore.table import NgramTable
from lmcore.threads import thread_count
from lmcore.training.api import building_config
from lmcore.training.sources import Text
from lmcore.training.word_list import allowed_words, word_limit

_BYTES_PER_NGRAM, _BYTES_PER_HISTORY_NGRAM = 50, 15  # of memory


def prune(
    model: ModelOrPath,
    threshold: float | None = None,
    *,
    ngrams: int | None = None,
    size: int | str | None = None,
    history: ModelOrPath | None = None,
    order: int | None = None,
    vocab: int | Text | None = None,
    backend: str | None = None,
    encoding: str | None = None,
    threads: int | None = None,
) -> Model:
    """A smaller model, without the n-grams that matter least by relative entropy.

    model      a `Model` or a path
    threshold  drop each n-gram whose loss would raise the perplexity by less than this share
    ngrams     or keep this many, the unigrams among them
    size       or keep what fits in a model file of this size, in bytes or such as "50M"
    history    a model that says how likely each context is, such as Witten-Bell's of the same text
    order      first drop the orders above this
    vocab      first drop all words but these (a path or an iterable), or this many of the likeliest

    The context and the suffix of every n-gram that stays also stay. After `vocab`, the other
    unigrams are scaled up to make good the loss. Orders that are left empty are dropped, down to
    the second, as KenLM reads no model of unigrams alone.
    """
    threads, config = thread_count(threads), building_config(backend)
    pruner = Pruner(threshold, ngrams, size, history, order, vocab, encoding, threads)
    pruned = pruner.prune(pruner.open(model), lambda trial: trial.file_size(config, "", threads))
    return Model(pruned.built(config), threads)


class Pruner:
    """The arguments of `prune`, checked before any model is read."""

    def __init__(
        self,
        threshold: float | None,
        ngrams: int | None,
        size: int | str | None,
        history: ModelOrPath | None,
        order: int | None,
        vocab: int | Text | None,
        encoding: str | None,
        threads: int,
    ) -> None:
        goals = sum(goal is not None for goal in (threshold, ngrams, size))
        if goals > 1:
            raise InputError("give only one of --threshold, --ngrams and --size")
        if not goals and (history is not None or (order is None and vocab is None)):
            raise InputError("say how far to prune, with --threshold, --ngrams or --size")
        is_number = isinstance(threshold, numbers.Real) and 0 <= float(threshold) < math.inf
        if threshold is not None and not is_number:
            raise InputError(f"the threshold must be 0 or more, such as 1e-8, not {threshold!r}")
        if "%" in str(size):
            raise InputError(f"the size must be in bytes, such as 50M, not {size!r}")
        self._threshold, self._history, self._ranks = threshold, history, bool(goals)
        self._ngrams = None if ngrams is None else whole_number(ngrams, "the number of n-grams", 1)
        self._size = None if size is None else parse_size(size, "the file's size")
        self._order = None if order is None else whole_number(order, "the order", 1)
        self._threads = threads
        self.words = word_limit(vocab, encoding, lowercase=False)

    def open(self, model: ModelOrPath, *, to_score: bool = False) -> Listed:
        count, history = ngrams_in(model), ngrams_in(self._history) if self._history else 0
        needed = _BYTES_PER_NGRAM * count + _BYTES_PER_HISTORY_NGRAM * history
        check_fits(f"pruning {count:,} n-grams", needed)
        return Listed.open(model, "the model", self._threads, to_score=to_score)

    def prune(self, source: Listed, file_size: Callable[[Listed], int]) -> Listed:
        """This uses the source up."""
        warn_if_unnormalised([source])
        table = source.take_table()
        table = NgramTable(table.vocab, table.levels[: self._order]).filled()

        def listed(table: NgramTable) -> Listed:
            if source.implied_unknown:
                table.levels[0].prob[table.vocab.unknown] = UNKNOWN_LOG10
            return Listed("the pruned model", table, source.implied_unknown, source.lossy)

        if self.words is not None or not self._ranks:
            kept = allowed_words(table.vocab, table.levels[0].prob, self.words, source.name)
            result = selected(table, with_only(table, kept))
            table = result.table
        if self._ranks:
            chosen = self._choose(
                table, lambda some: file_size(listed(selected(table, some).table))
            )
            result = selected(table, chosen)
        result.warn_if_missed()
        return listed(result.table)

    def _choose(self, table: NgramTable, size_of: Callable[[list[Array]], int]) -> list[Array]:
        words, total = len(table.vocab), sum(map(len, table.levels))
        if self._ngrams is not None and self._ngrams < words:
            raise InputError(
                f"the model has {words:,} unigrams, which is more than {self._ngrams:,}; keep more "
                "n-grams, or fewer words with --vocab"
            )
        history = None
        if self._history is not None:
            history = Listed.open(self._history, "history", self._threads).table
        ranking = Ranking(table, history)
        del history
        if self._threshold is not None:
            chosen = ranking.above(self._threshold)
            if total > words and not any(mask.any() for mask in chosen[1:]):
                warn(
                    f"the threshold {float(self._threshold):g} leaves only the unigrams; from 1e-9 "
                    "to 1e-6 is usual, or give a number to keep with --ngrams"
                )
            return chosen
        count = self._ngrams or fitting_count(
            lambda trial: size_of(ranking.best(trial)), words, total, self._size or 0
        )
        if count >= total:
            warn(f"the model is small enough as it is, so all its {total:,} n-grams stay")
        return ranking.best(count)
