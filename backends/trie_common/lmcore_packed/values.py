"""How a level's probabilities and backoffs are stored.

    unigrams  pairs of float32 (prob, backoff): they are few, and are read for every token
    records   | the backend's own bits | prob code | backoff code | ...   packed, low bits first

A code below the length of its dictionary is an index into it; any other is the value's float32
encoding minus a base. A filler's prob is NaN. A backoff is +0.0 only if its entry does not keep,
and is -0.0 if the entry keeps though its backoff is zero.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.spec import Image, Options
from lmcore.spill import Tape, Workspace
from lmcore.table import Entries, Level, StreamedLevel, StreamedTable
from lmcore_packed.bit_tape import BitTape
from lmcore_packed.codebook import Codebook
from lmcore_packed.column import Column
from lmcore_packed.fields import Field, bit_array, kernels, record_fields
from lmcore_packed.quantise import quantised
from lmcore_packed.tally import Reader, tallies

Parts = dict[str, Array]  # a level's arrays, by name
StreamedParts = dict[str, "Array | Tape"]


def named_for(n: int, parts: StreamedParts) -> StreamedParts:
    """The arrays of order n, under their names in an image."""
    return {f"{n}-gram {name}": array for name, array in parts.items()}


def parts_of(image: Image, n: int) -> Parts:
    prefix = f"{n}-gram "
    return {name.removeprefix(prefix): image[name] for name in image if name.startswith(prefix)}


def unigram_values(space: Workspace, level: StreamedLevel) -> Tape:
    steps = space.steps(len(level))
    pairs = (np.stack([level.prob[some], _marked_backoffs(level, some)], axis=1) for some in steps)
    return Tape.of(space, pairs, np.float32, 2, len(level))


def unigram_entries(space: Workspace, values: Array) -> Iterator[Entries]:
    for some in space.steps(len(values)):
        ids = np.arange(some.start, some.stop, dtype=np.uint32)
        yield Entries(
            1, ids, np.zeros_like(ids), values[some, 0].copy(), _unmarked(values[some, 1])
        )


def unigram_level(values: Array) -> Level:
    ids = np.arange(len(values), dtype=np.uint32)
    empty = np.zeros_like(ids)  # the n-gram that is the suffix and the context of each
    return _level(ids, empty, empty, values[:, 0].copy(), values[:, 1])


def packed_records(
    table: StreamedTable, n: int, options: Options, own: Reader | None = None, own_bits: int = 0
) -> tuple[dict[str, int], StreamedParts]:
    """The widths and the arrays that `Records.stored` takes, for an order above the first."""
    space, level = table.space, table.levels[n - 1]
    probs, prob_codes = _coded(space, level.prob.__getitem__, len(level), options["prob_bits"])
    backoffs, backoff_codes = Codebook.of_zeros(), None
    if n < table.order:
        marked = functools.partial(_marked_backoffs, level)
        backoffs, backoff_codes = _coded(space, marked, len(level), options["backoff_bits"])
    field_bits = own_bits, probs.bits, backoffs.bits

    def packed(some: slice) -> tuple[Array, int]:
        count = some.stop - some.start
        columns, array = np.empty((3, count), np.uint32), bit_array(count * sum(field_bits))
        for column, codes in zip(columns, (own, prob_codes, backoff_codes), strict=True):
            column[:] = codes(some) if codes else 0
        kernels.write_records(columns, count, *field_bits, array)
        return array, count * sum(field_bits)

    records = BitTape(space, len(level) * sum(field_bits))
    for part in space.map_steps(packed, len(level)):
        records.append(*part)
    widths, parts = dict[str, int](), StreamedParts(records=records.finished())
    for name, book in (("prob", probs), ("backoff", backoffs)):
        widths |= {f"{name}_bits": book.bits, f"{name}_base": book.base}
        listed = book.dictionary
        parts[f"{name} dictionary"] = Tape.of(space, [listed], np.float32, expected=len(listed))
    return widths, parts


def _coded(space: Workspace, read: Reader, count: int, bits: int | None) -> tuple[Codebook, Reader]:
    """A column's codebook and its codes, having quantised it to these bits, if given."""
    if bits:
        values, encodings = quantised(space, read, count, bits)
        book = Codebook.of(space, [encodings], count)
    else:
        values, distinct = read, tallies(space, lambda some: read(some).view(np.uint32), count)
        book = Codebook.of(space, (tally.keys for tally in distinct), count)
    encoded = book.encoder()
    return book, lambda some: encoded(values(some))


class Records(NamedTuple):
    """The values of an order above the first."""

    array: Array
    own_bits: int  # at the start of each record
    probs: Codebook
    backoffs: Codebook

    @classmethod
    def stored(cls, parts: Parts, widths: Any, own_bits: int = 0) -> Records:
        """From the arrays of `packed_records`, and an object whose attributes are its widths."""
        return cls(
            parts["records"],
            own_bits,
            Codebook(parts["prob dictionary"], widths.prob_base, widths.prob_bits),
            Codebook(parts["backoff dictionary"], widths.backoff_base, widths.backoff_bits),
        )

    @property
    def fields(self) -> list[Field]:
        """The backend's own, the prob code and the backoff code."""
        return record_fields(self.own_bits, self.probs.bits, self.backoffs.bits)

    def for_kernels(self) -> dict[str, Any]:
        """The fields that both backends' `Level` records have for these."""
        _, probs, backoffs = self.fields
        return {
            "records": self.array,
            "record_bits": probs.stride,
            "probs": _column(probs, self.probs),
            "backoffs": _column(backoffs, self.backoffs),
        }

    def read(self, some: slice) -> tuple[Array, Array]:
        """The probabilities and backoffs of these entries, as a table has them."""
        prob, marked = self._decoded(some)
        return prob, _unmarked(marked)

    def level(self, word: Array, suffix: Array, context: Array) -> Level:
        """The whole order, given its other columns."""
        return _level(word, suffix, context, *self._decoded(slice(0, len(word))))

    def _decoded(self, some: slice) -> tuple[Array, Array]:
        _, probs, backoffs = self.fields
        span = self.array, some.stop - some.start, some.start
        return self.probs.decode(probs.read(*span)), self.backoffs.decode(backoffs.read(*span))


def _level(word: Array, suffix: Array, context: Array, prob: Array, marked: Array) -> Level:
    return Level(word, suffix, prob, _unmarked(marked), context, marked.view(np.uint32) != 0)


def _marked_backoffs(level: StreamedLevel, some: slice) -> Array:
    backoff = _unmarked(level.backoff[some])
    signs = ((backoff == 0) & level.keeps[some]).astype(np.uint32) << np.uint32(31)
    return (backoff.view(np.uint32) | signs).view(np.float32)


def _unmarked(backoff: Array) -> Array:
    return backoff + np.float32(0)  # turns -0.0 into 0.0


def _column(field: Field, book: Codebook) -> Column:
    return Column(
        offset=field.offset,
        mask=(1 << field.width) - 1,
        base=book.base,
        dictionary=book.dictionary,
        listed=len(book.dictionary),
    )
