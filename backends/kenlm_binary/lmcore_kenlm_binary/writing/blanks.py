"""What a trie file says of a table's fillers, which KenLM calls blanks, and of its contexts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Column, Tape, gathered, marked
from lmcore.table import StreamedTable


def context_marks(table: StreamedTable) -> list[Column]:
    """For each order below the top, the entries marked as contexts, if their backoff is zero.

    KenLM misses the blanks that come after an order's last listed n-gram (see hidden.py). It
    refuses a model that lacks the context of a listed n-gram, so there every context is marked.
    """
    orders = range(1, table.order)
    ends = [_listed_end(table, n) for n in orders]
    lengths = [len(table.levels[n - 1]) for n in orders]
    if ends != lengths and any(_lacks_a_context(table, n) for n in orders):
        ends = lengths
    return [_marks(table, n, end) for n, end in enumerate(ends, 1)]


def filled_probs(table: StreamedTable) -> list[Column]:
    """The probs of each order, in which a blank has the score that backing off gives it."""
    probs = [table.levels[0].prob]
    for n, level in enumerate(table.levels[1:], 2):
        prob = level.prob
        if _has_blanks(table, n):
            prob = Tape.of(table.space, _filled(table, n, probs[-1]), "f4", expected=len(level))
        probs.append(prob)
    return probs


def _has_blanks(table: StreamedTable, n: int) -> bool:
    return table.counts[n - 1] < len(table.levels[n - 1])


def _listed_end(table: StreamedTable, n: int) -> int:
    """The index after that of the last listed n-gram."""
    prob, step = table.levels[n - 1].prob, table.space.step
    for start in reversed(range(0, len(prob), step)):
        if len(listed := np.flatnonzero(~np.isnan(prob[start : start + step]))):
            return start + int(listed[-1]) + 1
    return 0


def _lacks_a_context(table: StreamedTable, n: int) -> bool:
    """Whether a blank of order n is the context of a listed n-gram."""
    if not _has_blanks(table, n):
        return False
    space, (level, above) = table.space, table.levels[n - 1 : n + 1]

    def contexts() -> Iterator[Array]:
        for some in space.steps(len(above)):
            yield above.context[some][~np.isnan(above.prob[some])]

    marks = marked(space, len(level), contexts)
    lacks = any(np.isnan(level.prob[some][marks[some]]).any() for some in space.steps(len(level)))
    marks.discard()
    return lacks


def _marks(table: StreamedTable, n: int, end: int) -> Column:
    """The contexts among the first `end` entries of order n."""
    space, (level, above) = table.space, table.levels[n - 1 : n + 1]
    if end == len(level) and not _has_blanks(table, n + 1):
        return level.keeps

    def contexts() -> Iterator[Array]:
        for some in space.steps(len(above)):
            block = above.context[some]
            yield block if end == len(level) else block[block < end]

    return marked(space, len(level), contexts)


def _filled(table: StreamedTable, n: int, probs_below: Column) -> Iterator[Array]:
    space, (below, level) = table.space, table.levels[n - 2 : n]
    wanted = (level.context[some][np.isnan(level.prob[some])] for some in space.steps(len(level)))
    contexts = Tape.of(space, wanted, np.uint32, expected=len(level) - table.counts[n - 1])
    backoffs, done = gathered(space, below.backoff, contexts), 0
    contexts.discard()
    for some in space.steps(len(level)):
        prob = level.prob[some].copy()
        blanks = np.flatnonzero(np.isnan(prob))
        shorter = probs_below.take(level.suffix[some][blanks])
        with np.errstate(over="ignore"):
            prob[blanks] = shorter + backoffs[done : done + len(blanks)]
        done += len(blanks)
        yield prob
    backoffs.discard()
