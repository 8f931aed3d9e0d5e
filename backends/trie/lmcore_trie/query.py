"""The query object of the trie backend."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Image, Native, NativeQuery, NativeStepper
from lmcore.table import Links, NgramTable, table_from_links
from lmcore_trie import layout as at
from lmcore_trie.codebook import Codebook
from lmcore_trie.packing import EliasFano, Field, record_fields, tier_starts

kernels = Kernels("lmcore_trie.kernels")

_ADDRESSES = {
    "values": at.RECORDS,
    "tags": at.TAGS,
    "records": at.RECORDS,
    "pointers": at.POINTERS,
    "pointer low bits": at.LOW_BITS,
    "prob dictionary": at.PROBS,
    "backoff dictionary": at.BACKOFFS,
}


def _unmarked(backoff: Array) -> Array:
    return backoff + np.float32(0)  # turns -0.0 into 0.0


class _Level:
    """One order's part of an image."""

    def __init__(self, image: Image, n: int) -> None:
        prefix = f"{n}-gram "
        self._row: list[int] = image["field widths"][n - 1].tolist()
        self._parts = {k.removeprefix(prefix): v for k, v in image.items() if k.startswith(prefix)}

    def context(self) -> Array:
        context = np.zeros(at.LEVEL_SIZE, np.int64)
        context[: at.COLUMNS] = self._row
        for name, array in self._parts.items():
            if name == "fences":
                starts = tier_starts(self._row[at.COUNT])[:-1]
                context[at.FENCES :][: len(starts)] = [array[s:].ctypes.data for s in starts]
            else:
                context[_ADDRESSES[name]] = array.ctypes.data
            if name.endswith("dictionary"):
                context[_ADDRESSES[name] + 1] = len(array)
        return context

    def columns(self) -> tuple[Array, Array, Array]:
        """The words, probabilities and backoffs."""
        row, parts = self._row, self._parts
        probs = Codebook(parts["prob dictionary"], row[at.PROB_BASE], row[at.PROB_BITS])
        backoffs = Codebook(parts["backoff dictionary"], row[at.BACKOFF_BASE], row[at.BACKOFF_BITS])
        fields = record_fields(row[at.WORD_BITS], probs.bits, backoffs.bits)
        codes = (field.read(parts["records"], row[at.COUNT]) for field in fields)
        word, prob, backoff = next(codes), probs.decode(next(codes)), backoffs.decode(next(codes))
        if "tags" in parts:
            word <<= at.TAG
            word |= parts["tags"][: len(word)]
        return word, prob, _unmarked(backoff)

    def suffixes_of_children(self) -> Array:
        count, width = self._row[at.COUNT], self._row[at.POINTER_BITS]
        if width == at.ELIAS_FANO:
            blocks = EliasFano(self._parts["pointers"], self._parts["pointer low bits"])
            starts, ends = blocks.ranges(count)
        else:
            pointers = Field(0, width, width).read(self._parts["pointers"], count + 1)
            starts, ends = pointers[:-1], pointers[1:]
        return np.repeat(np.arange(count, dtype=np.uint32), ends - starts)


class TrieQuery(NativeQuery):
    block = 1024  # the lines that one pass fetches must still be cached for the next

    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        self._vocab, self._unigrams = vocab, image["1-gram values"]
        self._levels = [_Level(image, n) for n in range(1, order + 1)]
        contexts = [level.context() for level in self._levels]
        self._context = np.concatenate([np.array([order], np.int64), *contexts])

    @cached_property
    def native(self) -> Native:
        return Native(kernels.score, self._context, self._levels, scratch=at.SCRATCH)

    def stepper(self) -> NativeStepper:
        return NativeStepper(Native(kernels.step, self._context, self._levels))

    def table(self) -> NgramTable:
        return table_from_links(self._vocab, self._links())

    def _links(self) -> Iterator[Links]:
        ids = np.arange(len(self._vocab), dtype=np.uint32)
        yield Links(ids, np.zeros_like(ids), self._unigrams[:, 0], _unmarked(self._unigrams[:, 1]))
        for shorter, level in zip(self._levels, self._levels[1:], strict=False):
            word, prob, backoff = level.columns()
            yield Links(word, shorter.suffixes_of_children(), prob, backoff)
