"""How far from one the probabilities after each context sum.

A fault in a short context also shows in the longer ones that back off to it, and two faults can
cancel. So a check also names the context that would be worst if every shorter one summed to one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.adapting.layout import ROUNDING
from lmcore.adapting.listed import Listed
from lmcore.adapting.sums import Totals, context_totals, linear, orders_of
from lmcore.arrays import Array
from lmcore.errors import counted, warn
from lmcore.table import NgramTable
from lmcore.threads import ordered_map

TOLERANCE = 1e-4


class Worst(NamedTuple):
    context: list[str]
    total: float

    @property
    def error(self) -> float:
        return abs(self.total - 1)


class Check(NamedTuple):
    """The contexts of one length."""

    length: int
    contexts: int
    off: int  # by more than TOLERANCE
    mean_error: float
    worst: Worst
    worst_alone: Worst  # if every shorter context summed to one, as backoffs assume


def check_sums(table: NgramTable) -> list[Check]:
    """A row for each length of context that the model has, from 0."""
    checks = []
    for length, (totals, _, sums) in enumerate(_totals(table)):
        if not len(totals):
            break
        backoffs = linear(np.minimum(table.levels[length - 1].backoff, 99)) if length else 0
        alone = sums[:, 0] + backoffs * (1 - sums[:, 1])
        errors = np.abs(totals - 1)
        off = int(np.count_nonzero(errors > TOLERANCE))
        worst = _worst(table, length, totals), _worst(table, length, alone)
        checks.append(Check(length, len(totals), off, float(errors.mean()), *worst))
    return checks


def warn_if_unnormalised(models: Sequence[Listed], threads: int = 1) -> None:
    """For the inputs of a command that gives its output new backoffs."""
    counts = ordered_map(lambda m: sum(found.missed for found in _totals(m.table)), models, threads)
    for model, missed in zip(models, counts, strict=True):
        if missed:
            warn(
                f"{model.name} is not normalised: the sum is over {ROUNDING:g} from one in "
                f"{counted(missed, 'context')}, as `lmcore info --check` shows; the result gets "
                "new backoffs"
            )


def _totals(table: NgramTable) -> Iterator[Totals]:
    return context_totals(orders_of(table.vocab, table.filled().levels))


def _worst(table: NgramTable, length: int, totals: Array) -> Worst:
    entry = int(np.abs(totals - 1).argmax())
    ids = table.rows(length, slice(entry, entry + 1))[0].tolist() if length else []
    return Worst([table.vocab.word(word) for word in ids], float(totals[entry]))
