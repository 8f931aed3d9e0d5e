"""What turns the contexts of a run's entries into keys, and back. See layout.py.

A suffix's row has the context that the key 0 stands for in its run, and the run's universe.
"""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.spill import Column, Tape, Workspace, gathered
from lmcore_packed.families import around


def unigram_universes(space: Workspace, words: int) -> Tape:
    """The unigrams are one run, that of the empty n-gram, which is also the context of each."""
    row = np.array([0, words], np.uint32)
    rows = (np.tile(row, (some.stop - some.start, 1)) for some in space.steps(words))
    return Tape.of(space, rows, np.uint32, 2, words)


def universes_of(space: Workspace, starts: Tape, contexts: Column) -> Tape:
    """For a level whose runs have these starts, which are used up, and these contexts."""

    def runs(some: slice) -> Array:
        pointers = around(starts, some)
        return np.stack([pointers[:-1], np.diff(pointers)], axis=1)

    count = len(starts) - 1
    all_runs = Tape.of(space, space.map_steps(runs, count), np.uint32, 2, count)
    starts.discard()
    universes = gathered(space, all_runs, contexts)
    all_runs.discard()
    return universes
