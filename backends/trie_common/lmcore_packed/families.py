"""Passes over a level's pointers: entry e is the suffix of entries `starts[e]:starts[e + 1]`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill import Column, Tape, Workspace
from lmcore_packed.blocks import BLOCK
from lmcore_packed.fields import check_intact

kernels = Kernels("lmcore_packed.family_kernels")


def around(starts: Column, entries: slice) -> Array:
    """The pointers of these entries, and the one after."""
    return starts[entries.start : entries.stop + 1]


def low_bit_count(widths: Array) -> int:
    """The low bits of the Elias-Fano blocks that have these widths."""
    return (BLOCK + 1) * int(widths.sum(dtype=np.int64))


def pieces(starts: Array, most: int) -> Iterator[slice]:
    """Cut the entries of these pointers so that a piece has up to `most` children, or one family.

    No family is larger than the vocabulary.
    """
    first = 0
    while first < len(starts) - 1:
        reach = starts.dtype.type(min(int(starts[first]) + most, int(starts[-1])))
        end = max(int(starts.searchsorted(reach, "right")) - 1, first + 1)
        yield slice(first, end)
        first = end


def checked_starts(space: Workspace, ends: Iterable[Array], entries: int, children: int) -> Tape:
    """The pointers, from the end of each entry's children as a file gives it."""
    starts, last = Tape.of(space, [np.zeros(1, np.uint32)], np.uint32, expected=entries + 1), 0
    for block in ends:
        check_intact(block[0] >= last and (block[1:] >= block[:-1]).all())
        starts.append(block)
        last = int(block[-1])
    check_intact(last == children)
    return starts


def suffixes(space: Workspace, starts: Column) -> Iterator[tuple[slice, Array]]:
    """The children, up to a step at a time, and the suffix of each."""
    for some in space.steps(len(starts) - 1):
        pointers = around(starts, some)
        first = int(pointers[0])
        for part in space.steps(int(pointers[-1]) - first):
            children = slice(first + part.start, first + part.stop)
            low, high = np.uint32(children.start), np.uint32(children.stop)
            start, end = pointers.searchsorted(low, "right") - 1, pointers.searchsorted(high)
            suffix = np.zeros(part.stop - part.start, np.uint32)
            parents = pointers[start:], int(end - start), some.start + int(start)
            kernels.spread(*parents, children.start, len(suffix), suffix)
            yield children, suffix
