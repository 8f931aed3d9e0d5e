"""The sections of a probing file, after its header.

word hashes   version (u32), words (u32), then slots of | hash (u64) | id (u32) |
1-grams       by id, and one spare:                     | prob (f32) | backoff (f32) |
n-grams       slots of                     | hash (u64) | prob (f32) | backoff (f32) |
top order     slots of                     | hash (u64) | prob (f32) |
"""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore.spec import Image
from lmcore_kenlm_binary import layout as at
from lmcore_kenlm_binary.header import Header, check_version, damaged
from lmcore_kenlm_binary.sections import Sections, Structure

_WORD_SLOT = np.dtype([("hash", "<u8"), ("id", "<u4")])
_SAMPLE = 1 << 16  # slots that are checked at each end of a table


def read_structure(header: Header, sections: Sections) -> Structure:
    unigrams, order = header.counts[0], len(header.counts)
    size = 8 + _WORD_SLOT.itemsize * _slots(header, unigrams)
    version, words = sections.take("word hashes", size)[:8].view("<u4").tolist()
    check_version("vocabulary", version, 0)
    if not 0 < words <= unigrams + 1:
        raise damaged(f"it has {words:,} words but {unigrams:,} unigrams")
    levels = np.zeros((order, at.LEVEL), np.int64)
    levels[0, at.START] = sections.take("1-grams", 8 * (unigrams + 1)).ctypes.data
    for n, count in enumerate(header.counts[1:], 2):
        slots, stride = _slots(header, count), at.TOP_STRIDE if n == order else at.MIDDLE_STRIDE
        table = sections.take(f"{n}-grams", slots * stride)
        _check_filling(n, np.ndarray(slots, "<u8", table.data, strides=stride), count)
        level, end = levels[n - 1], table.ctypes.data + len(table)
        level[[at.START, at.END, at.LAST_WINDOW]] = table.ctypes.data, end, end - at.WINDOW * stride
        level[[at.STRIDE, at.SLOTS, at.MOST_PROBES]] = stride, slots, _most_probes(slots, count)
        level.view(np.uint64)[at.RECIPROCAL] = (2**64 - 1) // slots
    return Structure(words, levels)


def word_hashes(image: Image, words: int) -> Array:
    """The hash of each word, by id; 0 for <unk>."""
    slots = image["word hashes"][8:].view(_WORD_SLOT)
    used = slots[slots["hash"] != 0]
    hashes = np.zeros(words, np.uint64)
    hashes[np.minimum(used["id"], words - 1)] = used["hash"]
    if len(used) != words - 1 or used["id"].max(initial=0) >= words or not hashes[1:].all():
        raise damaged("its table of words does not give each id once")
    return hashes


def _slots(header: Header, count: int) -> int:
    """The product is rounded to float32, as it was when the file was sized."""
    return max(count + 1, int(np.float32(header.multiplier) * np.float32(count)))


def _most_probes(slots: int, count: int) -> int:
    """Where a search of a damaged table gives up: far past the longest run of a sound one.

    Runs of linear probing grow with the square of 1 / (the share of empty slots).
    """
    return min(slots, max(1 << 16, int(128 * (slots / (slots - count)) ** 2)))


def _check_filling(n: int, keys: Array, count: int) -> None:
    """Notice a table whose ends were zeroed or overwritten, without reading all of a large one."""
    if len(keys) <= _SAMPLE:
        sound = count <= np.count_nonzero(keys) < len(keys)
    else:
        expected = _SAMPLE * count // len(keys)
        used = min(np.count_nonzero(keys[:_SAMPLE]), np.count_nonzero(keys[-_SAMPLE:]))
        sound = used >= expected // 2 - 32
    if not sound:
        raise damaged(f"its table of {n}-grams does not hold the {count:,} that its header counts")
