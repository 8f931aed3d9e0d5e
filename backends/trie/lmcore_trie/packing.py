"""Pointers and fences, made from plain columns and read back. See layout.py."""

from __future__ import annotations

import itertools

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill import Column, Tape, Workspace
from lmcore_packed.bit_tape import BitTape
from lmcore_packed.blocks import BLOCK, low_widths
from lmcore_packed.cpu import deposit_is_quick
from lmcore_packed.families import around, low_bit_count
from lmcore_packed.fields import Field, bit_array, bits_in, check_intact
from lmcore_trie.layout import FAN, LEAF, LOW_PLACE_SHIFT

kernels = Kernels("lmcore_trie.pack_kernels")


def whole_pointers(space: Workspace, pointers: Column, width: int) -> Tape:
    def packed(some: slice) -> tuple[Array, int]:
        array = bit_array(bits := (some.stop - some.start) * width)
        Field(0, width, width).write(array, pointers[some])
        return array, bits

    tape = BitTape(space, len(pointers) * width)
    for part in space.map_steps(packed, len(pointers)):
        tape.append(*part)
    return tape.finished()


def elias_fano(space: Workspace, pointers: Column) -> tuple[Tape, Tape]:
    """The blocks and the low bits of uint32s that never decrease, one more than their level."""

    def packed(some: slice) -> tuple[Array, Array, int]:
        widths = low_widths(part := around(pointers, some))
        rows, lows = np.empty(2 * len(widths), np.int64), bit_array(bits := low_bit_count(widths))
        kernels.write_blocks(part, len(part) - 1, widths, rows, lows)
        return rows, lows, bits

    entries = len(pointers) - 1
    sizes = (low_bit_count(low_widths(around(pointers, some))) for some in space.steps(entries))
    low_bits = BitTape(space, sum(sizes))
    blocks = Tape(space, np.int64, expected=2 * -(-entries // BLOCK))
    for rows, lows, bits in space.map_steps(packed, entries):
        rows.view(np.uint64)[::2] += np.uint64((low_bits.bits // (BLOCK + 1)) << LOW_PLACE_SHIFT)
        blocks.append(rows)
        low_bits.append(lows, bits)
    return blocks, low_bits.finished()


def elias_fano_ends(blocks: Array, low_bits: Array, some: slice) -> Array:
    """Where the children of each of these entries end."""
    check_intact(some.stop <= len(blocks) // 2 * BLOCK)
    ends = np.empty(some.stop - some.start, np.uint32)
    arrays = blocks, low_bits, bits_in(low_bits)
    check_intact(kernels.read_ends(*arrays, some.start, len(ends), ends, deposit_is_quick()))
    return ends


def tier_starts(count: int) -> list[int]:
    """Where each tier of a level's fences starts, on a cache line; and where the last ends."""
    starts, stride = [0], LEAF
    while stride < count:
        starts.append(starts[-1] + -(-((count - 1) // stride) // FAN) * FAN)
        stride *= FAN
    return starts


def fences_of(space: Workspace, words: Column) -> Tape:
    """Fence i of a tier is the first word after i + 1 of that tier's strides."""
    starts = tier_starts(len(words))
    fences = Tape(space, np.uint32, expected=starts[-1] + FAN)
    below, first, count, stride = words, 1, len(words) - 1, LEAF
    for start, end in itertools.pairwise(starts):
        # A fence is the last of each `stride` items: of the tier below, or of words but the first.
        for some in space.steps(count):
            fences.append(below[first + some.start : first + some.stop][stride - 1 :: stride])
        below, first, count, stride = fences, start, len(fences) - start, FAN
        fences.append(np.zeros(end - len(fences), np.uint32))
    fences.append(np.zeros(FAN, np.uint32))  # any fence may start a vector
    return fences
