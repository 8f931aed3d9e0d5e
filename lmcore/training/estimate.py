"""From blocks of text to an ARPA file or an n-gram table."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lmcore import progress
from lmcore.arpa.writer import write_arpa
from lmcore.arrays import Array
from lmcore.errors import InputError, warn
from lmcore.output import StrPath
from lmcore.table import Links, Ngrams, NgramTable, table_from_links
from lmcore.table.builder import MAX_ENTRIES
from lmcore.training.corpus import kept_words, only, read_corpus
from lmcore.training.counting import count_ngrams
from lmcore.training.smoothing import Smoother
from lmcore.training.workspace import Follower, Tape, Workspace

Blocks = Iterable[bytes | Array]

_BYTES_TO_BUILD = 60  # for each n-gram: the table, and a backend's arrays and scratch


class Estimate:
    """The counts of a text. Either `write_arpa` or `table` then uses them up."""

    def __init__(
        self,
        space: Workspace,
        blocks: Blocks,
        thresholds: Sequence[int],
        limit: int | Blocks | None,
    ) -> None:
        corpus = read_corpus(space, blocks)
        kept = kept_words(corpus, thresholds[0], limit)
        self.tokens = len(corpus.tokens)
        self.vocab = only(corpus.vocab, kept)
        levels = count_ngrams(space, corpus.tokens, kept, thresholds)
        self.counts = [level.kept for level in levels]
        self._space, self._entries = space, Smoother(space, levels, kept).entries()

    def write_arpa(self, path: StrPath) -> None:
        write_arpa(path, self.vocab, self.counts, self._ngrams(), self._space.threads)

    def table(self) -> NgramTable:
        """This closes the workspace, to leave its memory to the table."""
        if max(self.counts) > MAX_ENTRIES:
            raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; prune the model")
        bound, needed = self._space.budget.bound, _BYTES_TO_BUILD * sum(self.counts)
        if bound and needed > max(bound, 1 << 24):
            warn(
                f"a backend builds its model in memory, which will take about {needed >> 20}M; "
                "only an ARPA file can be written within the memory bound"
            )
        dtypes = np.uint32, np.uint32, np.float32, np.float32
        links = [Links(*(np.empty(count, dtype) for dtype in dtypes)) for count in self.counts]
        filled = [0] * len(links)
        with progress.task("Smoothing", sum(self.counts)) as advance:
            for n, *columns in self._entries:
                for whole, part in zip(links[n - 1], columns, strict=True):
                    whole[filled[n - 1] :][: len(part)] = part
                filled[n - 1] += len(columns[0])
                advance(len(columns[0]))
        self._space.close()
        with progress.task("Linking n-grams"):
            return table_from_links(self.vocab, links)

    def _ngrams(self) -> Iterator[Ngrams]:
        """Spell each n-gram as its leftmost word and its suffix's words."""
        below = Tape(self._space, np.uint32, 1)
        for n, level in itertools.groupby(self._entries, lambda entries: entries.n):
            suffixes, spelled = Follower(below), Tape(self._space, np.uint32, n)
            step = self._space.block_rows(4 * n + 12)
            for entries in level:
                for start in range(0, len(entries.word), step):
                    word, suffix, prob, backoff = (c[start : start + step] for c in entries[1:])
                    rows = np.empty((len(word), n), np.uint32)
                    rows[:, 0] = word
                    if n > 1:
                        rows[:, 1:] = suffixes.at(suffix)
                    if n < len(self.counts):
                        spelled.append(rows)
                    yield Ngrams(rows, prob, backoff)
            below.discard()
            below = spelled
