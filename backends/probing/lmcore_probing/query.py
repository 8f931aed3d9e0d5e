"""The query object of the probing backend."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lmcore import Vocabulary
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Image, Native, NativeQuery, NativeStepper
from lmcore.table import Entries, Links, NgramTable, table_from_links
from lmcore_probing.layout import LANES, TOP_LANES, Context, Table

if TYPE_CHECKING:
    from lmcore.spill import Workspace

kernels = Kernels("lmcore_probing.kernels")
step_kernels = Kernels("lmcore_probing.step_kernels")
read_kernels = Kernels("lmcore_probing.read_kernels")


class ProbingQuery(NativeQuery):
    block = 4096

    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        self._vocab = vocab
        self._tables = [image[f"{n}-grams"] for n in range(1, order + 1)]
        word_bits, filter_bits = self._bit_widths = image["bit widths"].tolist()
        self._context = Context(
            order=order,
            words=len(vocab),
            word_bits=word_bits,
            filter_bits=filter_bits,
            tables=[Table(items=table, buckets=len(table)) for table in self._tables],
        )

    @cached_property
    def native(self) -> Native:
        return Native(kernels.score, self._context)

    def stepper(self) -> NativeStepper:
        return NativeStepper(Native(step_kernels.step, self._context))

    def table(self) -> NgramTable:
        return table_from_links(self._vocab, self._links())

    def streamed_entries(self, space: Workspace) -> Iterator[Entries]:
        from lmcore_probing.reading import entries_in_order

        return entries_in_order(space, self._tables, *self._bit_widths)

    def _links(self) -> Iterator[Links]:
        numbers = np.arange(len(self._vocab), dtype=np.uint32)  # of the entry in each slot
        values = self._tables[0].view(np.float32)[:-1]
        yield Links(numbers, np.zeros_like(numbers), values[:, 2], values[:, 3])
        for n, table in enumerate(self._tables[1:], 2):
            slots = len(table) * (TOP_LANES if n == len(self._tables) else LANES)
            suffix_numbers, numbers = numbers, np.empty(slots, np.uint32)
            links = [
                np.empty(slots, kind) for kind in (np.uint32, np.uint32, np.float32, np.float32)
            ]
            count = read_kernels.read_table(self._context, n, suffix_numbers, numbers, *links)
            yield Links(*(column[:count] for column in links))
