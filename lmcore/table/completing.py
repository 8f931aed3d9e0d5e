"""From sorted entries to a table: find each entry's context, and what it keeps."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.errors import FormatError, InputError
from lmcore.spill.lookups import answered, marked
from lmcore.spill.tape import Column, Tape, loaded_size
from lmcore.spill.workspace import Workspace
from lmcore.table.builder import MAX_ENTRIES
from lmcore.table.joins import Finder, child_starts_of
from lmcore.table.levels import Entries, MissingContext, find_children
from lmcore.table.streamed import StreamedLevel, StreamedTable
from lmcore.text.vocab import ABSENT, Vocabulary


class LinkTapes(NamedTuple):
    """One order's `Links`, sorted by (suffix, word)."""

    word: Tape
    suffix: Tape
    prob: Tape
    backoff: Tape

    @classmethod
    def empty(cls, space: Workspace, expected: int = 0) -> LinkTapes:
        dtypes = np.uint32, np.uint32, np.float32, np.float32
        return cls(*(Tape(space, dtype, expected=expected) for dtype in dtypes))

    def append(self, *columns: Array) -> None:
        if len(self.word) + len(columns[0]) > MAX_ENTRIES:
            raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; prune the model")
        for tape, column in zip(self, columns, strict=True):
            tape.append(column)

    def entries(self, space: Workspace, n: int) -> Iterator[Entries]:
        """Read them for the last time."""
        for some in space.steps(len(self.word)):
            yield Entries(n, *(tape[some] for tape in self))
        for tape in self:
            tape.discard()


def table_from_entries(
    space: Workspace, vocab: Vocabulary, entries: Iterable[Entries], counts: Sequence[int]
) -> StreamedTable:
    """Make a table from entries that are closed and in order, about `counts` of each order."""
    links = [LinkTapes.empty(space, count) for count in counts]
    for n, *columns in checked_entries(entries):
        links[n - 1].append(*columns)
    return completed(space, vocab, links)


def checked_entries(entries: Iterable[Entries]) -> Iterator[Entries]:
    """Kernels rely on the order of the suffixes, which a damaged file may have lost."""
    sizes, last = {0: 1}, 0
    for n, word, suffix, prob, backoff in (some for some in entries if len(some.word)):
        last = last if n in sizes else 0
        sizes[n] = sizes.get(n, 0) + len(word)
        in_order = suffix[0] >= last and not (suffix[1:] < suffix[:-1]).any()
        if not in_order or (last := suffix[-1]) >= sizes.get(n - 1, 0) or word.max() >= sizes[1]:
            raise FormatError("the model is damaged: an n-gram's suffix or word is missing")
        yield Entries(n, word, suffix, prob, backoff)


def completed(space: Workspace, vocab: Vocabulary, links: list[LinkTapes]) -> StreamedTable:
    """If this raises `MissingContext`, the links are as they were."""
    with progress.task("Linking n-grams", sum(len(level.word) for level in links[2:])) as advance:
        contexts = [links[0].suffix, *(level.word for level in links[1:2])]
        try:
            for n, level in enumerate(links[2:], 3):
                contexts.append(found := Tape(space, np.uint32, expected=len(level.word)))
                for block in _contexts(space, links[:n], contexts[-2]):
                    if block.max() == ABSENT:
                        raise MissingContext(f"the context of a {n}-gram is missing")
                    found.append(block)
                    advance(len(block))
        except MissingContext:
            for tape in contexts[2:]:
                tape.discard()
            raise
        counts = tuple(_listed_count(level.prob) for level in links)
        top = links[-1]
        top.backoff.discard()
        backoffs = [*(level.backoff for level in links[:-1]), _zeros(space, len(top.word), "f4")]
        keeps = _keeps(space, links, contexts, counts)
    columns = zip(links, backoffs, contexts, keeps, strict=True)
    levels = tuple(StreamedLevel(*level[:3], *others) for level, *others in columns)
    return StreamedTable(space, vocab, levels, counts)


def _contexts(space: Workspace, links: list[LinkTapes], contexts_below: Tape) -> Iterator[Array]:
    """Those of the last of these levels. The context of `w g` is `w` before the context of `g`."""
    *_, lowest, below, level = links
    count = len(level.word)

    def pairs(some: slice) -> tuple[Array, Array]:
        return contexts_below.take(level.suffix[some]), level.word[some]

    if space.has_room(loaded_size(below.word) + 4 * len(lowest.word)):
        tape = child_starts_of(space, below.suffix, len(lowest.word))
        starts, words = tape[:], below.word[:]
        tape.discard()
        return space.map_steps(lambda some: find_children(starts, words, *pairs(some)), count)
    finder = Finder(space, below.suffix, below.word)
    keys = (
        (parent.astype(np.int64) << 32) | word for parent, word in map(pairs, space.steps(count))
    )
    return answered(space, keys, count, lambda rising: finder.find(rising >> 32, rising))


def _listed_count(prob: Tape) -> int:
    return len(prob) - sum(int(np.count_nonzero(np.isnan(block))) for block in prob)


def _zeros(space: Workspace, count: int, dtype: str) -> Column:
    if not space.spills:
        return np.zeros(count, dtype)  # which takes no memory while it is only read
    blocks = (np.zeros(some.stop - some.start, dtype) for some in space.steps(count))
    return Tape.of(space, blocks, dtype, expected=count)


def _keeps(
    space: Workspace, links: list[LinkTapes], contexts: list[Tape], counts: Sequence[int]
) -> list[Column]:
    """An entry starts a listed n-gram if it is the context of one, or of one that starts one."""

    def needed_contexts(n: int, starts_listed: Tape | None) -> Iterator[Array]:
        prob = links[n - 1].prob
        for some in space.steps(len(prob)):
            if counts[n - 1] == len(prob):
                yield contexts[n - 1][some]
            else:
                needed = ~np.isnan(prob[some]) | (starts_listed[some] if starts_listed else False)
                yield contexts[n - 1][some][needed]

    keeps, above = [_zeros(space, len(links[-1].word), "?")], None
    for n in range(len(links), 1, -1):
        backoff = links[n - 2].backoff
        starts_listed = marked(space, len(backoff), functools.partial(needed_contexts, n, above))
        blocks = (starts_listed[some] | (backoff[some] != 0) for some in space.steps(len(backoff)))
        keeps.append(Tape.of(space, blocks, bool, expected=len(backoff)))
        if above:
            above.discard()
        above = starts_listed
    if above:
        above.discard()
    return keeps[::-1]
