"""Make a table from rows of word ids, within a workspace's memory.

It takes the quickest of three ways that the rows allow, and changes to the next when they do not:

1. Rows in the table's own order, which is lmplz's, find their suffixes in one walk over each
   lower order.
2. An order that comes otherwise is sorted first.
3. If a suffix or a context is missing, all the orders are sorted again with the fillers.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.spill.workspace import Workspace
from lmcore.table.builder import TINY
from lmcore.table.completing import LinkTapes, completed
from lmcore.table.joins import Finder, kernels
from lmcore.table.levels import MissingContext
from lmcore.table.ordering import Listed, NoteRepeats, Repeats, closed, in_order, without
from lmcore.table.streamed import StreamedTable
from lmcore.text.vocab import ABSENT, Vocabulary


def linked_table(
    space: Workspace,
    vocab: Vocabulary,
    expected: Sequence[int],
    unigrams: Listed,
    longer: Iterable[Listed],
    note_repeats: NoteRepeats,
) -> StreamedTable:
    """`longer` comes lowest order first. Of an n-gram that comes twice, the first stands."""
    linker = _Linker(space, len(vocab), expected, note_repeats)
    linker.add_unigrams(unigrams)
    rest = linker.add(longer)
    if rest is None:
        try:
            return completed(space, vocab, linker.links)
        except MissingContext:
            rest = iter(())
    order = len(linker.links)
    everything = itertools.chain(linker.taken_back(2), rest)
    rest = linker.add(closed(space, everything, order, len(vocab), note_repeats))
    assert rest is None
    return completed(space, vocab, linker.links)


class _Linker:
    def __init__(
        self, space: Workspace, words: int, expected: Sequence[int], note_repeats: NoteRepeats
    ) -> None:
        self._space, self._words, self._note_repeats = space, words, note_repeats
        self._expected = dict(enumerate(expected, 1)) | {1: words}
        self.links: list[LinkTapes] = []  # of each order
        self._reach(max(self._expected))

    def add_unigrams(self, unigrams: Listed) -> None:
        words, firsts = np.unique(unigrams.rows[:, 0], return_index=True)
        prob, backoff = (_without_tiny(values[firsts]) for values in unigrams[1:3])
        if len(words) < self._words or np.isnan(prob).any():
            raise InputError("every word of the vocabulary must be added as a unigram")
        self._note_repeats(np.delete(unigrams.lines, firsts))
        self.links[0].append(words, np.zeros_like(words), prob, backoff)

    def add(self, batches: Iterable[Listed]) -> Iterator[Listed] | None:
        """Link rows up to a batch that lacks a suffix, and return those from that batch on."""
        sections = itertools.groupby(batches, lambda batch: batch.n)
        for n, section in sections:
            self._reach(n)
            rest, is_ordered = self._add_section(n, section)
            if rest is not None and not is_ordered:
                unsorted = itertools.chain(self.taken_back(n, n), rest)
                expected = self._expected.get(n, 0)
                ordered = in_order(self._space, unsorted, n, self._words, expected)
                rest, _ = self._add_section(n, ordered)
            if rest is not None:
                later = (batch for _, section in sections for batch in section)
                return itertools.chain(rest, later)
        return None

    def taken_back(self, lowest: int, highest: int | None = None) -> Iterator[Listed]:
        """The rows of these orders, which are then empty again. The highest come first."""
        for n in range(highest or len(self.links), lowest - 1, -1):
            level = self.links[n - 1]
            for some in self._space.steps(len(level.word)):
                rows = np.empty((some.stop - some.start, n), np.uint32)
                rows[:, 0], entries = level.word[some], level.suffix[some]
                for place, lower in enumerate(self.links[n - 2 :: -1], 1):
                    rows[:, place], entries = lower.word.take(entries), lower.suffix.take(entries)
                yield Listed.without_lines(rows, level.prob[some], level.backoff[some])
            for tape in level:
                tape.discard()
            self.links[n - 1] = LinkTapes.empty(self._space, self._expected.get(n, 0))

    def _reach(self, order: int) -> None:
        for n in range(len(self.links) + 1, order + 1):
            self.links.append(LinkTapes.empty(self._space, self._expected.get(n, 0)))

    def _add_section(
        self, n: int, batches: Iterator[Listed]
    ) -> tuple[Iterator[Listed] | None, bool]:
        """The rows from the first batch that could not be linked, and whether it was in order."""
        finders = [Finder(self._space, level.suffix, level.word) for level in self.links[1 : n - 1]]
        repeats = Repeats()
        for batch in batches:
            numbers = repeats.among(np.ascontiguousarray(batch.rows))
            rows, prob, backoff, _ = batch if numbers is None else without(batch, numbers)
            suffix = None if numbers is None else _suffixes(finders, rows)
            if suffix is None:
                return itertools.chain([batch], batches), numbers is not None
            self._note_repeats(batch.lines[numbers])
            self.links[n - 1].append(rows[:, 0], suffix, *map(_without_tiny, (prob, backoff)))
        return None, True


def _without_tiny(values: Array) -> Array:
    out = np.empty(len(values), np.float32)
    kernels.flush_below(np.ascontiguousarray(values, np.float32), len(out), float(TINY), out)
    return out


def _suffixes(finders: Sequence[Finder], rows: Array) -> Array | None:
    """None if one is missing. The finders are those of order 2 and up."""
    entries = rows[:, -1]
    for length, finder in enumerate(finders, 2):
        entries = finder.find(entries, rows[:, -length])
    return None if entries.max(initial=0) == ABSENT else entries
