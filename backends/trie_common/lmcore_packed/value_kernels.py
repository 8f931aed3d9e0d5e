"""Turn values into codes, and round them to their bins. See codebook.py and quantise.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, U32, bits_of, choose, i64, inline, kernel
from lmcore_packed.directory import NEVER, Directory

SIGN, EXPONENT, ALL = 0x80000000, 0x7F800000, 0xFFFFFFFF


@inline
def bucket_of(directory: Directory, key: int) -> int:
    return min(max(key - directory.least, 0) >> directory.shift, directory.last_bucket)


@inline
def keys_up_to(directory: Directory, key: int) -> int:
    """How many of the directory's keys are no greater than this."""
    bucket = bucket_of(directory, key)
    start, end = i64(directory.starts[bucket]), i64(directory.starts[bucket + 1])
    while start < end:
        middle = (start + end) >> 1
        is_passed = i64(directory.keys[middle]) <= key
        start, end = choose(is_passed, middle + 1, start), choose(is_passed, end, middle)
    return start


@kernel
def fill_directory(directory: Directory) -> None:
    starts = directory.starts
    for index in range(directory.count):
        starts[bucket_of(directory, i64(directory.keys[index])) + 1] = index + 1
    for bucket in range(directory.last_bucket + 1):
        starts[bucket + 1] = max(starts[bucket], starts[bucket + 1])


@kernel
def encode(dictionary: Directory, base: int, values: F32, count: int, codes: U32) -> None:
    for index in range(count):
        encoding = bits_of(values[index])
        nearest = max(keys_up_to(dictionary, encoding) - 1, 0)
        codes[index] = choose(i64(dictionary.keys[nearest]) == encoding, nearest, encoding - base)


@kernel
def round_to_bins(borders: Directory, means: F32, values: F32, count: int, rounded: F32) -> None:
    """The borders are quantise.py's sort keys. What codebook.py calls special stays as it is."""
    for index in range(count):
        value = values[index]
        encoding = bits_of(value)
        mean = means[keys_up_to(borders, encoding ^ choose(encoding >= SIGN, ALL, SIGN))]
        is_special = ((encoding & EXPONENT) == EXPONENT) | (value == 0) | (value == NEVER)
        rounded[index] = choose(is_special, value, mean)
