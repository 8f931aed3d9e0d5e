"""Read the words and contexts back from an image, an order at a time. See layout.py."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill import Tape, Workspace, gathered
from lmcore_packed.blocks import BLOCK
from lmcore_packed.families import around, checked_starts, pieces
from lmcore_packed.fields import bits_in, check_intact
from lmcore_ranked.layout import Runs
from lmcore_ranked.universes import unigram_universes, universes_of

kernels = Kernels("lmcore_ranked.pack_kernels")


class Unpacked(NamedTuple):
    """An order above the first, but for its values. It lasts until the next is asked for."""

    starts: Tape  # of its runs
    words: Tape
    contexts: Tape


def unpacked_orders(
    space: Workspace, sizes: Sequence[int], all_runs: Sequence[Runs]
) -> Iterator[Unpacked]:
    """An entry's word is that of its context."""
    universes, words = unigram_universes(space, sizes[0]), Tape(space, np.uint32)
    for n, runs in enumerate(all_runs, 2):
        starts, contexts = _read_runs(space, runs, universes, sizes[n - 1])
        universes.discard()
        shorter, words = words, gathered(space, words, contexts) if n > 2 else contexts
        shorter.discard()
        yield Unpacked(starts, words, contexts)
        if n < len(sizes):
            universes = universes_of(space, starts, contexts)
        starts.discard()
        if contexts is not words:
            contexts.discard()
    universes.discard()
    words.discard()


def _read_runs(space: Workspace, runs: Runs, universes: Tape, size: int) -> tuple[Tape, Tape]:
    """The starts of a level's runs, and the contexts of its `size` entries."""
    count, key_bits = len(universes), bits_in(runs.keys)
    if runs.chopped:
        check_intact(count <= len(runs.blocks) * BLOCK)
    else:
        check_intact(0 <= runs.start_bits <= runs.pointer_bits)
        check_intact((count + 1) * runs.pointer_bits <= bits_in(runs.pointers))
    contexts = Tape(space, np.uint32, expected=size)

    def read(some: slice) -> Array:
        """Add these runs' contexts, and return where each ends."""
        rows, length = universes[some], some.stop - some.start
        starts, places = np.full(length + 1, len(contexts), np.uint32), np.empty(length, np.int64)
        check_intact(kernels.read_pointers(runs, key_bits, some.start, length, starts[1:], places))
        check_intact((starts[1:] >= starts[:-1]).all() and starts[-1] <= size)
        for piece in pieces(starts, 2 * space.step):
            found = np.empty(starts[piece.stop] - starts[piece.start], np.uint32)
            these = around(starts, piece), rows[piece], places[piece], piece.stop - piece.start
            check_intact(kernels.read_runs(runs.keys, key_bits, *these, found))
            check_intact(found.max(initial=0) < count)
            for part in space.steps(len(found)):  # which lets the keys' pages go
                contexts.append(found[part])
        return starts[1:]

    return checked_starts(space, map(read, space.steps(count)), count, size), contexts
