"""From entries back to rows of word ids."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace
from lmcore.table.levels import Entries, Ngrams


def spelled(space: Workspace, entries: Iterable[Entries], order: int) -> Iterator[Ngrams]:
    """Each entry as its leftmost word and its suffix's words. Fillers are among them."""
    below = Tape(space, np.uint32, 1)
    for n, level in itertools.groupby(entries, lambda some: some.n):
        rows_so_far, step = Tape(space, np.uint32, n), space.block_rows(4 * n + 12)
        for some in level:
            for start in range(0, len(some.word), step):
                word, suffix, prob, backoff = (column[start : start + step] for column in some[1:])
                rows = np.empty((len(word), n), np.uint32)
                rows[:, 0] = word
                if n > 1:
                    rows[:, 1:] = below.take(suffix)
                if n < order:
                    rows_so_far.append(rows)
                yield Ngrams(rows, prob, backoff)
        below.discard()
        below = rows_so_far
    below.discard()


def listed(space: Workspace, entries: Iterable[Entries], order: int) -> Iterator[Ngrams]:
    """The same without the fillers."""
    for some in spelled(space, entries, order):
        is_filler = np.isnan(some.prob)
        yield Ngrams(*(column[~is_filler] for column in some)) if is_filler.any() else some
