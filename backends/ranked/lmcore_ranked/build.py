"""Lay an n-gram table out as layout.py describes, an order at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spec import Options, StreamedImage
from lmcore.spill import Column, Tape, Workspace
from lmcore.table import StreamedTable
from lmcore.threads import ordered_map
from lmcore_packed.bit_tape import BitTape
from lmcore_packed.blocks import BLOCK, low_widths
from lmcore_packed.families import around, low_bit_count, pieces
from lmcore_packed.fields import bit_array
from lmcore_packed.values import StreamedParts, named_for, packed_records, unigram_values
from lmcore_ranked.layout import Block, Suffixes, Widths
from lmcore_ranked.universes import unigram_universes, universes_of

kernels = Kernels("lmcore_ranked.pack_kernels")

_BLOCK_COLUMNS = len(Block.field_kinds)


def build_image(table: StreamedTable, options: Options) -> StreamedImage:
    """Unigrams are few and are read for every token, so they are neither chopped nor quantised."""
    space, image, rows = table.space, StreamedParts(), []
    starts, keys = Tape(space, np.uint32), StreamedParts()  # of this order's runs
    for n, level in enumerate(table.levels, 1):
        if n == 1:
            widths, parts = Widths(len(level)), StreamedParts(values=unigram_values(space, level))
        else:
            value_widths, parts = packed_records(table, n, options)
            widths, parts = Widths(len(level), **value_widths), parts | keys
        if n < table.order:
            if n == 1:
                universes = unigram_universes(space, len(level))
            else:
                universes = universes_of(space, starts, level.context)
            starts = table.child_starts(n)
            table.discard(n)
            runs = _Runs(space, starts, universes, chopped=options["chop"] and n > 1)
            widths, pointers, keys["keys"] = runs.packed(widths, table.levels[n].context)
            universes.discard()
            parts |= pointers
        if n == table.order - 1:
            starts.discard()
        rows.append(widths)
        image |= named_for(n, parts)
    table.discard(table.order)
    return {"field widths": np.array(rows, np.int64), **image}


class _Piece(NamedTuple):
    """The keys of some runs, and the blocks that start among them, with places from bit 0."""

    keys: Array
    bits: int
    blocks: Array


class _Runs:
    """Packs a level's pointers, and the keys of the next level."""

    def __init__(self, space: Workspace, starts: Tape, universes: Tape, chopped: bool) -> None:
        self._space, self._starts, self._universes = space, starts, universes
        self._chopped, self._count = chopped, len(universes)

    def packed(self, widths: Widths, contexts: Column) -> tuple[Widths, StreamedParts, Tape]:
        """The level's widths and its pointers, and the keys for these contexts of the next."""
        space = self._space
        bits = sum(space.map_steps(self._key_bits, self._count))
        keys, block_count = BitTape(space, bits), -(-self._count // BLOCK) if self._chopped else 0
        blocks = Tape(space, np.int64, _BLOCK_COLUMNS, block_count)
        work = self._pieces()
        for piece in ordered_map(lambda each: _packed(*each, contexts), work, space.threads):
            piece.blocks.view(Block.dtype)["first_place"] += keys.bits
            blocks.append(piece.blocks)
            keys.append(piece.keys, piece.bits)
        if self._chopped:
            return widths, {"pointer blocks": blocks}, keys.finished()
        start_bits = len(contexts).bit_length()
        widths = widths._replace(start_bits=start_bits, place_bits=bits.bit_length())
        return widths, {"pointers": self._whole_pointers(widths)}, keys.finished()

    def _suffixes(self, some: slice) -> Suffixes:
        count, starts = some.stop - some.start, around(self._starts, some)
        suffixes = Suffixes(count=count, starts=starts, universes=self._universes[some])
        suffixes.places = np.empty(count + 1, np.int64)
        kernels.place_runs(suffixes)
        if self._chopped:
            suffixes.chopped = True
            suffixes.start_widths, suffixes.place_widths = map(
                low_widths, (starts, suffixes.places)
            )
        return suffixes

    def _key_bits(self, some: slice) -> int:
        return _sizes(self._suffixes(some), slice(0, some.stop - some.start))[0]

    def _pieces(self) -> Iterator[tuple[Suffixes, slice]]:
        for suffixes in map(self._suffixes, self._space.steps(self._count)):
            for piece in pieces(suffixes.starts, 2 * self._space.step):
                yield suffixes, piece

    def _whole_pointers(self, widths: Widths) -> Tape:
        stride = widths.start_bits + widths.place_bits
        tape, before = BitTape(self._space, (self._count + 1) * stride), 0

        def append(starts: Array, places: Array) -> None:
            array = bit_array(len(starts) * stride)
            kernels.write_whole(starts, places, len(starts), widths.start_bits, stride, array)
            tape.append(array, len(starts) * stride)

        append(np.zeros(1, np.uint32), np.zeros(1, np.int64))
        for suffixes in self._space.map_steps(self._suffixes, self._count):
            append(suffixes.starts[1:], suffixes.places[1:] + before)
            before += int(suffixes.places[-1])
        return tape.finished()


def _sizes(suffixes: Suffixes, piece: slice) -> tuple[int, int]:
    """The bits of a piece's keys, and the number of its blocks."""
    bits = int(suffixes.places[piece.stop] - suffixes.places[piece.start])
    if not suffixes.chopped:
        return bits, 0
    blocks = slice(-(-piece.start // BLOCK), -(-piece.stop // BLOCK))
    bits += low_bit_count(suffixes.start_widths[blocks])
    bits += low_bit_count(suffixes.place_widths[blocks])
    return bits, blocks.stop - blocks.start


def _packed(suffixes: Suffixes, piece: slice, contexts: Column) -> _Piece:
    bits, block_count = _sizes(suffixes, piece)
    keys, blocks = bit_array(bits), np.empty((block_count, _BLOCK_COLUMNS), np.int64)
    children = contexts[int(suffixes.starts[piece.start]) : int(suffixes.starts[piece.stop])]
    kernels.write_runs(suffixes, piece.start, piece.stop, children, keys, blocks)
    return _Piece(keys, bits, blocks)
