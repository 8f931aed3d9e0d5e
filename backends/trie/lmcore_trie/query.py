"""The query object of the trie backend."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Image, Native, NativeQuery, NativeStepper
from lmcore.spill import Tape, Workspace
from lmcore.table import Entries, NgramTable, table_from_entries
from lmcore_packed.column import Column
from lmcore_packed.cpu import deposit_is_quick
from lmcore_packed.families import checked_starts, suffixes
from lmcore_packed.fields import Field, check_intact
from lmcore_packed.values import Records, parts_of, unigram_entries
from lmcore_trie.layout import ELIAS_FANO, TAG, WINDOW, Context, Level, Tier, Widths
from lmcore_trie.packing import elias_fano_ends, tier_starts

kernels = Kernels("lmcore_trie.kernels")


class _StoredLevel:
    """One order's part of an image."""

    def __init__(self, image: Image, n: int) -> None:
        self._widths = Widths(*image["field widths"][n - 1].tolist())
        self._parts = parts_of(image, n)
        self.size = self._widths.entries

    def for_kernels(self) -> Level:
        widths, parts = self._widths, self._parts
        if "values" in parts:
            level = Level(values=parts["values"], probs=Column(), backoffs=Column())
        else:
            starts = tier_starts(widths.entries)[:-1]
            level = Level(
                tags=parts.get("tags"),
                has_tags="tags" in parts,
                word_bits=widths.word_bits,
                tiers=[Tier(fences=parts["fences"][start:]) for start in starts],
                **self._records().for_kernels(),
            )
        if "pointers" in parts:
            level.pointers = parts["pointers"].view(np.uint8)
            level.pointer_bits = widths.pointer_bits
        if widths.pointer_bits == ELIAS_FANO:
            level.blocks, level.low_bits = parts["pointers"], parts["pointer low bits"]
            level.quick_deposit = deposit_is_quick()
        return level

    def columns(self, some: slice) -> tuple[Array, Array, Array]:
        """The words, probabilities and backoffs of these entries."""
        records = self._records()
        word = records.fields[0].read(records.array, some.stop - some.start, some.start)
        if "tags" in self._parts:
            check_intact(some.stop <= len(self._parts["tags"]))
            word <<= TAG
            word |= self._parts["tags"][some]
        return word, *records.read(some)

    def child_starts(self, space: Workspace, children: int) -> Tape:
        return checked_starts(space, map(self._ends, space.steps(self.size)), self.size, children)

    def _ends(self, some: slice) -> Array:
        pointers, width = self._parts["pointers"], self._widths.pointer_bits
        if width == ELIAS_FANO:
            return elias_fano_ends(pointers, self._parts["pointer low bits"], some)
        return Field(0, width, width).read(pointers, some.stop - some.start, some.start + 1)

    def _records(self) -> Records:
        return Records.stored(self._parts, self._widths, self._widths.word_bits)


class TrieQuery(NativeQuery):
    block = WINDOW

    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        self._vocab, self._unigrams = vocab, image["1-gram values"]
        self._levels = [_StoredLevel(image, n) for n in range(1, order + 1)]
        self._context = Context(order=order, levels=[level.for_kernels() for level in self._levels])

    @cached_property
    def native(self) -> Native:
        return Native(kernels.score, self._context)

    def stepper(self) -> NativeStepper:
        return NativeStepper(Native(kernels.step, self._context))

    def table(self) -> NgramTable:
        space, sizes = Workspace.in_memory(), [level.size for level in self._levels]
        table = table_from_entries(space, self._vocab, self.streamed_entries(space), sizes)
        return table.in_memory()

    def streamed_entries(self, space: Workspace) -> Iterator[Entries]:
        yield from unigram_entries(space, self._unigrams)
        for n, (shorter, level) in enumerate(itertools.pairwise(self._levels), 2):
            starts = shorter.child_starts(space, level.size)
            for some, suffix in suffixes(space, starts):
                word, prob, backoff = level.columns(some)
                yield Entries(n, word, suffix, prob, backoff)
            starts.discard()
