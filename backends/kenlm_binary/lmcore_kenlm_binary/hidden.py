"""Restate, as plain n-grams, what a trie's hidden blanks do to its scores.

A blank is the entry that KenLM adds for a missing suffix. Its builder can fail to mark a blank as
the context of another. The longer one is then hidden: it is used only after histories where a
longer, marked n-gram keeps its context in the state. That changes no score unless quantisation has
moved the blank's value away from the one that backing off gives.

Converting adds the n-grams that give the same scores, and warns if one would need more words than
the order. `next_scores` can differ from `advance` for such a blank, by its quantisation error.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import warn
from lmcore.spec import BREAK, Query
from lmcore.spill import Tape, gathered
from lmcore.table import NgramTable, StreamedTable, TableBuilder
from lmcore_kenlm_binary.header import damaged
from lmcore_kenlm_binary.layout import UNMARKED

_Row = tuple[int, ...]
_STEP = 1 << 20
_MAX_ROWS = 1 << 22


def with_hidden_blanks_restated(table: NgramTable, query: Query) -> NgramTable:
    """List each history that decides whether a blank is seen, with the score from `query`."""
    longer_hidden = (flags[:] for flags in _hidden(StreamedTable.of(table)))
    hidden = [np.zeros(len(table.vocab), bool), *longer_hidden]
    builder = TableBuilder(table.vocab, table.counts)
    for n, (level, flags) in enumerate(zip(table.levels, hidden, strict=True), 1):
        for start in range(0, len(level), _STEP):
            entries = start + np.flatnonzero(~flags[start : start + _STEP])
            builder.add(table.rows(n, entries), level.prob[entries], level.backoff[entries])
    deciding = _deciding_rows(table, hidden)
    for n in range(2, table.order + 1):
        if rows := sorted(row for row in deciding if len(row) == n):
            builder.add(rows, _last_scores(query, rows))
    longer = [row for row in deciding if len(row) > table.order]
    if (
        longer
        and (_last_scores(query, longer) != _last_scores(query, [r[1:] for r in longer])).any()
    ):
        warn(
            "in this pruned, quantised KenLM trie a few scores depend on more words than its order "
            "allows, and cannot be converted exactly; start from the ARPA file if that matters"
        )
    return builder.finish(table.order)


def needs_restating(table: StreamedTable) -> bool:
    """Whether a hidden blank changes a score. This also checks the marks of every context."""
    changes = False
    for n, hidden in enumerate(_hidden(table), 2):
        below, level = table.levels[n - 2 : n]
        for some in table.space.steps(len(level)):
            if not (flags := hidden[some]).any():
                continue
            if n == table.order or level.backoff[some][flags].any():
                raise damaged(f"the context of a {n}-gram is not marked as one")
            shorter = below.prob.take(level.suffix[some][flags])
            changes = changes or bool((level.prob[some][flags] != shorter).any())
    return changes


def _hidden(table: StreamedTable) -> Iterator[Tape]:
    """For each order from 2, which entries have a context that is unmarked, or is itself hidden.

    Each tape lasts until the next is asked for.
    """
    space = table.space
    hidden = Tape.of(space, [np.zeros(len(table.vocab), bool)], bool)
    for below, level in itertools.pairwise(table.levels):
        hides = Tape(space, bool, expected=len(below))
        for some in space.steps(len(below)):
            hides.append(hidden[some] | (below.backoff[some].view(np.uint32) == UNMARKED))
        hidden.discard()
        hidden = gathered(space, hides, level.context)
        hides.discard()
        yield hidden
    hidden.discard()


def _deciding_rows(table: NgramTable, hidden: list[Array]) -> set[_Row]:
    """Each hidden blank after each longer context that exists, and the blanks that follow those."""
    next_words: dict[_Row, list[int]] = {}
    pending: list[_Row] = []
    for n, flags in enumerate(hidden, 1):
        entries = np.flatnonzero(flags)
        for (*context, word), entry in zip(table.rows(n, entries).tolist(), entries, strict=True):
            next_words.setdefault(tuple(context), []).append(word)
            contexts = _ending_in(table, n - 1, int(table.levels[n - 1].context[entry]))
            pending += [(*longer, word) for longer in contexts]
            _check_size(len(pending))
    rows: set[_Row] = set()
    while pending:
        if (row := pending.pop()) not in rows and len(row) <= table.order + 1:
            rows.add(row)
            _check_size(len(rows) + len(pending))
            for start in range(len(row)):
                pending += [(*row, word) for word in next_words.get(row[start:], ())]
    return rows


def _check_size(rows: int) -> None:
    if rows > _MAX_ROWS:
        raise damaged(f"over {_MAX_ROWS:,} n-grams depend on contexts that are not marked as such")


def _ending_in(table: NgramTable, length: int, entry: int) -> Iterator[list[int]]:
    """An n-gram, and all those below the top order that have it as a suffix."""
    bounds = np.array([entry, entry + 1], np.uint32)
    for n in range(length, table.order):
        yield from table.rows(n, slice(*bounds)).tolist()
        bounds = np.searchsorted(table.levels[n].suffix, bounds).astype(np.uint32)


def _last_scores(query: Query, rows: list[_Row]) -> Array:
    """The score of each row's last word after the rest alone. The rows have one length."""
    tokens = np.array([(BREAK, *row) for row in rows], np.uint32)
    log10 = np.empty(tokens.shape, np.float32)
    query.score(tokens.ravel(), log10.ravel(), np.empty(tokens.size, np.uint8))
    return log10[:, -1]
