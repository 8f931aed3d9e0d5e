"""A model as a stream of rows of word ids, in the order that its file lists them."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmcore.arrays import Array
from lmcore.output import StrPath
from lmcore.spill.heap import release_stranded
from lmcore.spill.workspace import Workspace
from lmcore.table import NgramTable, StreamedTable, TableBuilder
from lmcore.table.linking import linked_table
from lmcore.table.ordering import Listed as Listed
from lmcore.table.ordering import is_in_order
from lmcore.text.vocab import Vocabulary

_BATCH = 1 << 16
_AHEAD = 4  # batches


@dataclass(frozen=True)
class Listing:
    """Can be read once. An n-gram may come twice, and its suffix or context may be missing."""

    vocab: Vocabulary
    counts: tuple[int, ...]  # of each order, as a header declares them: they may be wrong
    unigrams: Listed  # every word at least once
    longer: Iterator[Listed]  # in batches, lowest order first
    added_unknown: bool = False  # the file has no unknown token, so the last unigram was added
    note_repeats: Callable[[Array], None] = lambda lines: None  # for a warning at the end
    space: Workspace | None = None  # the memory and the disk that its reader should keep to
    out: StrPath | None = None  # the file that is being made of it, whose disk must have room
    credible: bool = True  # if not, its file is too small for these counts

    @property
    def likely_counts(self) -> tuple[int, ...]:
        """The counts to plan by: zeros if the declared ones cannot be right."""
        return self.counts if self.credible else (0,) * len(self.counts)

    @classmethod
    def of(cls, table: NgramTable) -> Listing:
        def listed(n: int, start: int, count: int) -> Listed:
            return Listed.without_lines(*table.listed(n, start, start + count))

        longer = (
            listed(n, start, _BATCH)
            for n, level in enumerate(table.levels[1:], 2)
            for start in range(0, len(level), _BATCH)
        )
        return cls(table.vocab, table.counts, listed(1, 0, len(table.vocab)), longer)

    def feed(self, add: Callable[[Array, Array, Array], Array], threads: int = 1) -> None:
        """Call `add(rows, prob, backoff)` for each batch of `longer`, one call at a time.

        It returns the numbers of the rows that it had been given before. With more than one
        thread, it runs while the next batches are read.
        """

        def take(batch: Listed) -> None:
            self.note_repeats(batch.lines[add(batch.rows, batch.prob, batch.backoff)])

        if threads == 1:
            for batch in self.longer:
                take(batch)
            return

        from concurrent.futures import Future, ThreadPoolExecutor

        pending: collections.deque[Future[None]] = collections.deque()
        with ThreadPoolExecutor(1, thread_name_prefix="lmcore") as worker:
            for batch in self.longer:
                pending.append(worker.submit(take, batch))
                if len(pending) > _AHEAD:
                    pending.popleft().result()
            for future in pending:
                future.result()

    def table(self, threads: int = 1) -> NgramTable:
        """Of an n-gram that comes twice, the first listing stands."""
        return self.streamed_table(Workspace.in_memory(threads)).in_memory()

    def streamed_table(self, space: Workspace) -> StreamedTable:
        """The same table, within the memory of `space`.

        With no disk to spill to, rows out of order are hashed: sorting takes twice the memory.
        """
        longer = iter(self.longer)
        first = list(itertools.islice(longer, 1))
        longer = itertools.chain(first, longer)
        if first and not space.spills and not is_in_order(first[0].rows):
            return StreamedTable.of(_hashed(replace(self, longer=longer), space.threads), space)
        counts = self.likely_counts
        return linked_table(space, self.vocab, counts, self.unigrams, longer, self.note_repeats)

    def renumbered(self, vocab: Vocabulary, ids: Array) -> Listing:
        """The same n-grams over another vocabulary, in which word w has the uint32 `ids[w]`."""

        def translated(batch: Listed) -> Listed:
            return batch._replace(rows=ids.take(batch.rows))

        unigrams, longer = translated(self.unigrams), map(translated, self.longer)
        return replace(self, vocab=vocab, unigrams=unigrams, longer=longer)

    def with_one_unknown(self) -> Listing:
        """KenLM's reading: `<unk>` and `<UNK>` are one word, with the last unigram's values."""
        listing, capital = self, self.vocab.find("<UNK>")
        if capital is not None and capital != self.vocab.unknown:
            start, end = self.vocab.starts[capital : capital + 2]
            spellings = np.delete(self.vocab.spellings, np.s_[start:end])
            ids = np.arange(len(self.vocab), dtype=np.uint32)
            ids[capital + 1 :] -= 1
            ids[capital] = ids[self.vocab.unknown]
            listing = self.renumbered(Vocabulary(spellings), ids)
        rows, prob, backoff, lines = listing.unigrams
        unknown = rows[:, 0] == listing.vocab.unknown
        prob, backoff = (np.where(unknown, each[unknown][-1], each) for each in (prob, backoff))
        return replace(listing, unigrams=Listed(rows, prob, backoff, np.where(unknown, 0, lines)))


def _hashed(listing: Listing, threads: int) -> NgramTable:
    builder = TableBuilder(listing.vocab, listing.counts)
    rows, prob, backoff, lines = listing.unigrams
    listing.note_repeats(lines[builder.add(rows, prob, backoff)])
    listing.feed(builder.add, threads)
    release_stranded()  # what the parsers' threads have freed
    return builder.finish(len(listing.counts))
