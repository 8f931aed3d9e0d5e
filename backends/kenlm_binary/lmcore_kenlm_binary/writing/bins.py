"""Quantise as KenLM does: a code stands for the mean of one of some bins of equal size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill import Workspace, sorted_rows
from lmcore_kenlm_binary.layout import SIGN

kernels = Kernels("lmcore_kenlm_binary.writing.trie_kernels")


def bin_means(space: Workspace, blocks: Iterable[Array], count: int, bins: int) -> Array:
    """Those of `count` float32s, which come in any order."""
    means, total, done = np.empty(bins, np.float32), np.zeros(1, np.float64), 0
    for ordered in _sorted(space, blocks, count) if bins else ():
        kernels.add_to_bins(ordered, done, len(ordered), count, total, means, bins)
        done += len(ordered)
    kernels.fill_empty_bins(count, means, bins)
    return means


def nearest_bins(values: Array, means: Array) -> Array:
    codes = np.zeros(len(values), np.uint32)
    if len(means):
        kernels.nearest_bins(values, len(values), means, len(means), codes)
    return codes


def _sorted(space: Workspace, blocks: Iterable[Array], count: int) -> Iterator[Array]:
    if space.has_room(4 * count):
        values, done = np.empty(count, np.float32), 0
        for block in blocks:
            values[done : done + len(block)] = block
            done += len(block)
        values.sort()
        yield values
    else:
        rows = (_flipped(block.view(np.int32)).astype(np.int64)[:, None] + SIGN for block in blocks)
        for keys in sorted_rows(space, rows, 1, 1, count):
            yield _flipped((keys[:, 0] - SIGN).astype(np.int32)).view(np.float32)


def _flipped(bits: Array) -> Array:
    """The bits of float32s as int32s that sort in the same order; and back again."""
    return bits ^ ((bits >> 31) & np.int32(SIGN - 1))
