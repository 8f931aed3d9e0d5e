"""Round a column of values to a few bins.

The squared error is least when the density of bins is the cube root of the density of values.
So each gap between neighbouring values weighs `cbrt(count * gap^2)`, and bins take equal weights.

Values that stay exact each take a code, as do fillers and a zero backoff that a state depends on.
The rest get two bins or more, so at 2 or 3 bits a column may need one bit more than was asked for.
"""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.table import TINY
from lmcore_packed.codebook import is_special

FAR = 64  # no bin has values on both sides of -FAR or of FAR

_STEP = 1 << 18


def quantised(values: Array, bits: int) -> Array:
    """Each value as the mean of its bin. Special values stay, and no other becomes zero.

    There are at most 2^bits distinct results, unless special and far values would then leave the
    rest fewer than two bins.
    """
    special = is_special(values)
    distinct, counts = np.unique(values[~special], return_counts=True)
    bins = (1 << bits) - len(np.unique(values[special].view(np.uint32)))
    if len(distinct) <= max(bins, 2):
        return values
    firsts = _bin_firsts(distinct, counts, bins)
    means = np.add.reduceat(distinct * counts.astype(np.float64), firsts)
    means = (means / np.add.reduceat(counts, firsts)).astype(np.float32)
    means = np.copysign(np.maximum(np.abs(means), TINY), means)
    borders, rounded = distinct[firsts[1:]], values.copy()
    for start in range(0, len(values), _STEP):
        some = slice(start, start + _STEP)
        nearest = means[np.searchsorted(borders, values[some], side="right")]
        np.copyto(rounded[some], nearest, where=~special[some])
    return rounded


def _bin_firsts(distinct: Array, counts: Array, bins: int) -> Array:
    """The index of each bin's least value."""
    weights = np.diff(distinct.astype(np.float64))
    weights *= weights
    weights *= counts[:-1] + counts[1:]
    np.cbrt(weights, out=weights)
    cut = np.diff(np.digitize(distinct, (-FAR, FAR))) != 0
    left = max(bins - int(cut.sum()), 2)
    # A gap that outweighs a bin needs just one cut, and the other gaps share the bins left.
    while True:
        weights[cut] = 0
        share = weights.sum() / left
        heavy = np.flatnonzero(weights > share)[: left - 1]
        if not len(heavy):
            break
        cut[heavy], left = True, left - len(heavy)
    if share:
        cut[np.searchsorted(np.cumsum(weights, out=weights), share * np.arange(1, left))] = True
    return np.flatnonzero(np.append(True, cut))
