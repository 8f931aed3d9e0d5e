"""The query object of the ranked backend."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import joined
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Image, Native, NativeQuery, NativeStepper
from lmcore.spill import Workspace
from lmcore.table import Entries, NgramTable
from lmcore_packed.column import Column
from lmcore_packed.families import suffixes
from lmcore_packed.values import Records, parts_of, unigram_entries, unigram_level
from lmcore_ranked.layout import WINDOW, WORD_BITS, Context, Level, Runs, Widths, runs_of
from lmcore_ranked.unpacking import unpacked_orders

score_kernels = Kernels("lmcore_ranked.score_kernels")
step_kernels = Kernels("lmcore_ranked.step_kernels")


def _field_starts(width: int) -> int:
    return sum(1 << (index * width) for index in range(WORD_BITS // width)) if width else 0


class RankedQuery(NativeQuery):
    block = WINDOW

    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        rows = [Widths(*row) for row in image["field widths"].tolist()]
        parts = [parts_of(image, n) for n in range(1, order + 1)]
        self._vocab, self._unigrams = vocab, parts[0]["values"]
        self._sizes = [widths.entries for widths in rows]
        self._records = list(map(Records.stored, parts[1:], rows[1:]))
        self._runs = list(map(runs_of, rows, parts, (some["keys"] for some in parts[1:])))
        levels = [Level(values=self._unigrams, probs=Column(), backoffs=Column())]
        levels += [Level(**records.for_kernels()) for records in self._records]
        for level, runs in zip(levels, [*self._runs, Runs()], strict=True):
            level.runs = runs
        self._context = Context(
            order=order,
            words=len(vocab),
            levels=levels,
            field_starts=np.array([_field_starts(width) for width in range(33)], np.int64),
        )

    @cached_property
    def native(self) -> Native:
        return Native(score_kernels.score, self._context)

    def stepper(self) -> NativeStepper:
        return NativeStepper(Native(step_kernels.step, self._context))

    def table(self) -> NgramTable:
        """The image has each entry's context and what it keeps, so core need not find them."""
        space, levels = Workspace.in_memory(), [unigram_level(self._unigrams)]
        orders = unpacked_orders(space, self._sizes, self._runs)
        for records, (starts, words, contexts) in zip(self._records, orders, strict=True):
            suffix = joined([block for _, block in suffixes(space, starts)], np.uint32)
            levels.append(records.level(words[:], suffix, contexts[:]))
        return NgramTable(self._vocab, tuple(levels))

    def streamed_entries(self, space: Workspace) -> Iterator[Entries]:
        yield from unigram_entries(space, self._unigrams)
        for n, order in enumerate(unpacked_orders(space, self._sizes, self._runs), 2):
            for some, suffix in suffixes(space, order.starts):
                yield Entries(n, order.words[some], suffix, *self._records[n - 2].read(some))
