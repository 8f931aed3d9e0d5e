"""The sections of a trie file, after its header. Each n-gram is a child of its suffix.

word hashes      their number (u64), then the hashes in order; the first is that of id 1
bins             with -q: version, prob bits, backoff bits, padding to 8 bytes; then for each
                 order from 2, the float32 that each code of a prob, and of a backoff, means
1-grams          by id, and two spare: | prob (f32) | backoff (f32) | first child (u64) |
n-gram offsets   with -a: version, the -a value, padding; then for each value of the pointers'
                 high bits, the first record that has it (u64)
n-grams          records packed in bits, lowest bit first, and one spare for its pointer:
                     plain     | word | prob without its sign (31) | backoff (32) | pointer |
                     with -q   | word | backoff code | prob code | pointer |
top order        the same, without backoff or pointer
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spec import Image
from lmcore_kenlm_binary import layout as at
from lmcore_kenlm_binary.header import (
    ARRAY_TRIE,
    QUANTISED_ARRAY_TRIE,
    QUANTISED_TRIE,
    Header,
    check_version,
    damaged,
)
from lmcore_kenlm_binary.sections import Sections, Structure

kernels = Kernels("lmcore_kenlm_binary.trie_steps")

UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("pointer", "<i8")])

_MAX_CODE_BITS = 25
_SAMPLE = 1 << 16  # pointers that are checked at each end of a level


class _Values(NamedTuple):
    """How probabilities and backoffs are stored."""

    prob_bits: int = 31
    backoff_bits: int = 32
    bins: int = 0  # the address of the first


def read_structure(header: Header, sections: Sections) -> Structure:
    counts, order = header.counts, len(header.counts)
    words = 1 + int(sections.take("word hashes", 8 + 8 * counts[0])[:8].view("<u8")[0])
    if words > counts[0]:
        raise damaged(f"it has {words:,} words but {counts[0]:,} unigrams")
    quantised = header.kind in (QUANTISED_TRIE, QUANTISED_ARRAY_TRIE)
    values = _read_bins(sections, order) if quantised else _Values()
    levels, directories = np.zeros((order, at.LEVEL), np.int64), []
    unigrams = sections.take("1-grams", UNIGRAM.itemsize * (counts[0] + 2))
    levels[0, [at.START, at.CHILDREN]] = unigrams.ctypes.data, counts[1]
    for n, level in enumerate(levels[1:], 2):
        _place_fields(level, n, counts, values)
        if n < order and header.kind in (ARRAY_TRIE, QUANTISED_ARRAY_TRIE):
            directories.append(_read_offsets(sections, level, n, counts[n - 1] + 1))
        level[at.WIDTH] = width = int(level[at.POINTER_AT] + level[at.POINTER_BITS])
        size = ((counts[n - 1] + 1) * width + 7) // 8 + 8
        level[at.START] = sections.take(f"{n}-grams", size).ctypes.data
    check_pointers(1, unigrams.view(UNIGRAM)["pointer"][: words + 1], counts[1])
    for n in range(2, order):
        check_pointers(n, _outer_pointers(levels[n - 1], counts[n - 1] + 1), counts[n])
    return Structure(words, levels, directories)


def word_hashes(image: Image, words: int) -> Array:
    """The hash of each word, by id; 0 for <unk>."""
    hashes = image["word hashes"].view("<u8")[:words].copy()
    hashes[0] = 0
    if (hashes[1:] < hashes[:-1]).any():
        raise damaged("the hashes of its words are out of order")
    return hashes


def chosen_id(hashes: Array, wanted: int) -> int:
    """The id under which the file keeps the n-grams of a word that it lists twice.

    That is the one that interpolating between the hashes, in float32, meets first.
    """
    low, high, below, above = 1, len(hashes), 0, 2**64 - 1
    while True:
        share = np.float32(wanted - below) / np.float32(above - below)
        place = min(low + int(share * np.float32(high - low)), high - 1)
        if (seen := int(hashes[place])) == wanted:
            return place
        if seen < wanted:
            low, below = place + 1, seen
        else:
            high, above = place, seen


def read_pointers(level: Array, first: int, count: int) -> Array:
    pointers = np.empty(count, np.int64)
    kernels.unpack_pointers(level, first, count, pointers)
    return pointers


def check_pointers(n: int, pointers: Array, children: int) -> None:
    if pointers[0] != 0 or pointers[-1] != children or (pointers[1:] < pointers[:-1]).any():
        raise damaged(f"the pointers from its {n}-grams do not run in order from 0 to {children:,}")


def _outer_pointers(level: Array, count: int) -> Array:
    """All the pointers of a small level, and both ends of a large one."""
    first = min(count, _SAMPLE)
    last = min(count - first, _SAMPLE)
    return np.append(read_pointers(level, 0, first), read_pointers(level, count - last, last))


def _read_bins(sections: Sections, order: int) -> _Values:
    version, prob_bits, backoff_bits = sections.peek("bins", 3).tolist()
    check_version("quantisation", version, 2)
    if not (0 < prob_bits <= _MAX_CODE_BITS and 0 < backoff_bits <= _MAX_CODE_BITS):
        raise damaged(f"it claims codes of {prob_bits} and {backoff_bits} bits")
    bins = sections.take(
        "bins", 8 + (order - 1) * (4 << prob_bits) + (order - 2) * (4 << backoff_bits)
    )
    return _Values(prob_bits, backoff_bits, bins.ctypes.data + 8)


def _place_fields(level: Array, n: int, counts: tuple[int, ...], values: _Values) -> None:
    top, word_bits = n == len(counts), counts[0].bit_length()
    prob_bits, backoff_bits = values.prob_bits, 0 if top else values.backoff_bits
    prob_at, backoff_at, prob_bins, backoff_bins = word_bits, word_bits + prob_bits, 0, 0
    if values.bins:
        prob_at, backoff_at = word_bits + backoff_bits, word_bits
        prob_bins = values.bins + (n - 2) * ((4 << prob_bits) + (4 << values.backoff_bits))
        backoff_bins = 0 if top else prob_bins + (4 << prob_bits)
    level[[at.WORD_MASK, at.WORD_LIMIT]] = (1 << word_bits) - 1, counts[0]
    level[at.PROB : at.PROB + 3] = prob_at, (1 << prob_bits) - 1, prob_bins
    level[at.BACKOFF : at.BACKOFF + 3] = backoff_at, (1 << backoff_bits) - 1, backoff_bins
    level[at.POINTER_AT] = word_bits + prob_bits + backoff_bits
    if not top:
        level[[at.POINTER_BITS, at.CHILDREN]] = counts[n].bit_length(), counts[n]


def _read_offsets(sections: Sections, level: Array, n: int, records: int) -> Array:
    """Enter the offsets in the level, and return a directory that saves searching them all.

    `directory[record >> shift]` is the high bits of the first record that shifts to that place.
    """
    name, children, bits = f"{n}-gram offsets", int(level[at.CHILDREN]), int(level[at.POINTER_BITS])
    version, most = sections.peek(name, 2).tolist()
    check_version("pointer compression", version, 0)
    # The file does not say how many bits were moved: it is the number that saves the most.
    choices = range(min(bits, most) + 1)
    bits -= min(choices, key=lambda moved: 64 * (children >> bits - moved) - records * moved)
    count, first = (children >> bits) + 1, 8 + -sections.offset % 8
    offsets = sections.take(name, 8 * count + 15)[first : first + 8 * count].view("<i8")
    if offsets[0] != 0 or offsets[-1] >= records or (offsets[1:] < offsets[:-1]).any():
        raise damaged(f"the high bits of the pointers from its {n}-grams are out of order")
    shift = (records // count).bit_length() - 1 if records > count else 0
    directory = np.searchsorted(offsets, np.arange((records >> shift) + 2) << shift, "right") - 1
    level[[at.POINTER_BITS, at.DIRECTORY_SHIFT]] = bits, shift
    level[[at.OFFSETS, at.DIRECTORY]] = offsets.ctypes.data, directory.ctypes.data
    return directory
