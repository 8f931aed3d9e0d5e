"""A short cut into a sorted array of uint32s: where each equal range of values starts in it."""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.kernel.records import U32, Record

NEVER = -99.0  # how ARPA files write a probability of zero

kernels = Kernels("lmcore_packed.value_kernels")

_OUTLIERS = 512  # one key in so many, at either end, may not widen the buckets
_FEW_KEYS = 1 << 10  # get many buckets each, as an empty bucket is the quickest
_BUCKETS_FOR_FEW = 64


class Directory(Record):
    """The first and the last bucket also have the keys that lie beyond them."""

    keys: U32
    count: int
    least: int  # the value at which bucket 0 starts
    shift: int  # a bucket spans 2^shift values
    last_bucket: int
    starts: U32  # of each bucket in `keys`, and the end of the last


def directory_of(keys: Array) -> Directory:
    """For at least one key. It takes no more memory than they do, unless they are few."""
    count, outliers = len(keys), len(keys) // _OUTLIERS
    least, span = int(keys[outliers]), int(keys[-1 - outliers] - keys[outliers])
    shift = (span // max(count, _BUCKETS_FOR_FEW * min(count, _FEW_KEYS))).bit_length()
    directory = Directory(keys=keys, count=count, least=least, shift=shift)
    directory.last_bucket = span >> shift
    directory.starts = np.zeros(directory.last_bucket + 2, np.uint32)
    kernels.fill_directory(directory)
    return directory
