"""Count, round and encode values. See tally.py, quantise.py and codebook.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U32, bits_of, choose, i64, inline, kernel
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


@inline
def copy_of(directory: Directory, room: Directory) -> Directory:
    """A copy on the stack stays in registers, as no store in a loop can change it."""
    room[0] = directory
    return room[0]


@inline
def is_special(value: float) -> bool:
    """As codebook.py's."""
    return ((bits_of(value) & EXPONENT) == EXPONENT) | (value == 0) | (value == NEVER)


@kernel
def count_repeats(keys: U32, count: int, before: int, distinct: U32, counts: I64) -> int:
    """List each of `count` keys that differs from the next, with its repeats. Return how many.

    The first key has come `before` times already.
    """
    found, last = 0, -1 - before
    for index in range(count):
        distinct[found], counts[found] = keys[index], index - last
        is_last = keys[index] != keys[index + 1]
        last = choose(is_last, index, last)
        found += is_last
    return found


@kernel
def fill_directory(directory: Directory) -> None:
    starts = directory.starts
    for index in range(directory.count):
        starts[bucket_of(directory, i64(directory.keys[index])) + 1] = index + 1
    for bucket in range(directory.last_bucket + 1):
        starts[bucket + 1] = max(starts[bucket], starts[bucket + 1])


@kernel
def encode(dictionary: Directory, base: int, values: F32, count: int, codes: U32) -> None:
    """A codebook that has a base lists only the special values."""
    listed = copy_of(dictionary, Directory.on_stack(1))
    for index in range(count):
        encoding = bits_of(values[index])
        code = encoding - base
        if base == 0 or is_special(values[index]):
            nearest = max(keys_up_to(listed, encoding) - 1, 0)
            code = choose(i64(listed.keys[nearest]) == encoding, nearest, code)
        codes[index] = code


@kernel
def round_to_bins(borders: Directory, means: F32, values: F32, count: int, rounded: F32) -> None:
    """The borders are quantise.py's sort keys. Special values stay as they are."""
    bins = copy_of(borders, Directory.on_stack(1))
    for index in range(count):
        value = values[index]
        encoding = bits_of(value)
        mean = means[keys_up_to(bins, encoding ^ choose(encoding >= SIGN, ALL, SIGN))]
        rounded[index] = choose(is_special(value), value, mean)
