"""Passes over the sorted columns of a level, which may be on disk."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError
from lmcore.kernel import Kernels
from lmcore.spill.tape import Column, Tape
from lmcore.spill.workspace import Workspace
from lmcore.text.vocab import ABSENT

kernels = Kernels("lmcore.table.join_kernels")


class Finder:
    """Finds entries by (suffix, word). The pairs never decrease, even from call to call."""

    def __init__(self, space: Workspace, suffix: Column, word: Column) -> None:
        self._columns, self._step = (suffix, word), space.step
        self._first = self._passed = 0  # the window's first entry, and those of it that are behind
        self._window = suffix[:0], word[:0]

    def find(self, parents: Array, words: Array) -> Array:
        """The index of each pair, or ABSENT."""
        parents, words = (np.ascontiguousarray(each, np.uint32) for each in (parents, words))
        found, done = np.empty(len(words), np.uint32), 0
        while done < len(found):
            suffix, word = (column[self._passed :] for column in self._window)
            window = suffix, word, len(word), self._first + self._passed
            done += kernels.join(
                *window, parents[done:], words[done:], len(found) - done, found[done:]
            )
            if done < len(found) and not self._move_on():
                found[done:] = ABSENT
                break
        if len(found) and found[-1] != ABSENT:
            self._passed = int(found[-1]) - self._first
        return found

    def _move_on(self) -> bool:
        self._first, self._passed = self._first + len(self._window[0]), 0
        suffix, word = (column[self._first : self._first + self._step] for column in self._columns)
        self._window = suffix, word
        return len(word) > 0


def child_starts_of(space: Workspace, suffix: Column, parents: int) -> Tape:
    """Parent p is the suffix of entries `starts[p]:starts[p + 1]`."""
    starts, total = Tape(space, np.uint32, expected=parents + 1), np.zeros(1, np.uint32)
    starts.append(total)
    for sizes in _family_sizes(space, suffix, parents):
        sizes[0] += total[-1]
        starts.append(total := np.cumsum(sizes, out=sizes))
    if total[-1] != len(suffix):
        raise FormatError("the model is damaged: the suffix of an n-gram is missing")
    return starts


def _family_sizes(space: Workspace, suffix: Column, parents: int) -> Iterator[Array]:
    blocks = (suffix[some] for some in space.steps(len(suffix)))
    block = suffix[:0]
    for some in space.steps(parents):
        sizes = np.zeros(some.stop - some.start, np.uint32)
        while len(block) or len(block := next(blocks, block)):
            inside = int(np.searchsorted(block, np.uint32(some.stop)))
            kernels.count_families(block, inside, some.start, sizes)
            if len(block := block[inside:]):
                break
        yield sizes
