"""Array types and allocation."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

CACHE_LINE = 64


def aligned_zeros(count: int, dtype: DTypeLike) -> Array:
    """A zeroed array that starts on a cache line, as arrays mapped from a model file do."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype)


def grown(array: Array, capacity: int, used: int) -> Array:
    """A larger array that starts with the first `used` items of this one."""
    larger = np.empty(capacity, array.dtype)
    larger[:used] = array[:used]
    return larger
