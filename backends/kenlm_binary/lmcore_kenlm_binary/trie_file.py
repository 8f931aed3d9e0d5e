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
from lmcore.errors import FormatError
from lmcore.kernel import Kernels
from lmcore.spec import Image
from lmcore_kenlm_binary.header import Header, check_version, damaged
from lmcore_kenlm_binary.layout import TrieContext, TrieLevel
from lmcore_kenlm_binary.sections import Sections, Structure

kernels = Kernels("lmcore_kenlm_binary.trie_steps")

UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("pointer", "<i8")])
BINS_VERSION, OFFSETS_VERSION = 2, 0
MAX_CODE_BITS = 25

_SAMPLE = 1 << 16  # pointers that are checked at each end of a level


class CodeBits(NamedTuple):
    """The widths of the codes of a quantised trie."""

    prob: int
    backoff: int

    def bins_size(self, order: int) -> int:
        return 8 + (order - 1) * (4 << self.prob) + (order - 2) * (4 << self.backoff)


class Shape(NamedTuple):
    """The records of one order above the first. Widths and places are in bits."""

    records: int  # with the spare one
    word_bits: int
    prob_at: int
    prob_bits: int
    backoff_at: int
    backoff_bits: int
    pointer_at: int
    pointer_bits: int
    offsets: int  # 0 if the pointers are whole

    @property
    def width(self) -> int:
        return self.pointer_at + self.pointer_bits

    @property
    def records_size(self) -> int:
        """In bytes."""
        return (self.records * self.width + 7) // 8 + 8

    @property
    def offsets_size(self) -> int:
        """In bytes, with the room that aligns them."""
        return 8 * self.offsets + 15 if self.offsets else 0


def shape_of(
    n: int, counts: tuple[int, ...], codes: CodeBits | None, most_moved: int | None
) -> Shape:
    """`most_moved` is the value of -a: the most bits of a pointer that the offsets may hold."""
    is_top, records, word_bits = n == len(counts), counts[n - 1] + 1, counts[0].bit_length()
    prob_bits, backoff_bits = codes or (31, 32)
    backoff_bits, children = (0, 0) if is_top else (backoff_bits, counts[n])
    prob_at, backoff_at = word_bits, word_bits + prob_bits
    if codes:
        prob_at, backoff_at = word_bits + backoff_bits, word_bits
    pointer_bits, offsets = children.bit_length(), 0
    if most_moved is not None and not is_top:
        # The file does not say how many bits were moved: it is the number that saves the most.
        choices = range(pointer_bits, max(pointer_bits - most_moved, 0) - 1, -1)
        pointer_bits = min(choices, key=lambda bits: 64 * (children >> bits) + records * bits)
        offsets = (children >> pointer_bits) + 1
    values = prob_at, prob_bits, backoff_at, backoff_bits
    pointer_at = word_bits + prob_bits + backoff_bits
    return Shape(records, word_bits, *values, pointer_at, pointer_bits, offsets)


def hashes_size(unigrams: int) -> int:
    return 8 + 8 * unigrams


def unigrams_size(unigrams: int) -> int:
    return UNIGRAM.itemsize * (unigrams + 2)


def first_offset(position: int) -> int:
    """The byte at which the offsets start in their section, if that is at this one of the file."""
    return 8 + (-position % 8)


def read_structure(header: Header, sections: Sections) -> Structure:
    counts, order = header.counts, len(header.counts)
    words = 1 + int(sections.take("word hashes", hashes_size(counts[0]))[:8].view("<u8")[0])
    if words > counts[0]:
        raise damaged(f"it has {words:,} words but {counts[0]:,} unigrams")
    codes = _read_bins(sections, order) if header.is_quantised else None
    unigrams = sections.take("1-grams", unigrams_size(counts[0]))
    levels = [TrieLevel(records=unigrams, children=counts[1])]
    levels += (_read_level(header, sections, n, codes) for n in range(2, order + 1))
    _check_pointers(1, unigrams.view(UNIGRAM)["pointer"][: words + 1], counts[1])
    for n in range(2, order):
        _check_pointers(n, _outer_pointers(levels[n - 1], counts[n - 1] + 1), counts[n])
    return Structure(words, TrieContext(order=order, idle_word=-1, levels=levels))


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


def read_pointers(level: TrieLevel, first: int, count: int) -> Array:
    pointers = np.empty(count, np.int64)
    kernels.unpack_pointers(level, first, count, pointers)
    return pointers


def disordered_pointers(n: int, children: int) -> FormatError:
    return damaged(f"the pointers from its {n}-grams do not run in order from 0 to {children:,}")


def _check_pointers(n: int, pointers: Array, children: int) -> None:
    if pointers[0] != 0 or pointers[-1] != children or (pointers[1:] < pointers[:-1]).any():
        raise disordered_pointers(n, children)


def _outer_pointers(level: TrieLevel, count: int) -> Array:
    """All the pointers of a small level, and both ends of a large one."""
    first = min(count, _SAMPLE)
    last = min(count - first, _SAMPLE)
    return np.append(read_pointers(level, 0, first), read_pointers(level, count - last, last))


def _read_bins(sections: Sections, order: int) -> CodeBits:
    version, prob_bits, backoff_bits = sections.peek("bins", 3).tolist()
    check_version("quantisation", version, BINS_VERSION)
    if not (0 < prob_bits <= MAX_CODE_BITS and 0 < backoff_bits <= MAX_CODE_BITS):
        raise damaged(f"it claims codes of {prob_bits} and {backoff_bits} bits")
    codes = CodeBits(prob_bits, backoff_bits)
    sections.take("bins", codes.bins_size(order))
    return codes


def _read_level(header: Header, sections: Sections, n: int, codes: CodeBits | None) -> TrieLevel:
    is_top, most_moved = n == len(header.counts), None
    if header.has_offsets and not is_top:
        version, most_moved = sections.peek(f"{n}-gram offsets", 2).tolist()
        check_version("pointer compression", version, OFFSETS_VERSION)
    shape = shape_of(n, header.counts, codes, most_moved)
    level = TrieLevel(
        width=shape.width,
        word_mask=(1 << shape.word_bits) - 1,
        word_limit=header.counts[0],
        prob_at=shape.prob_at,
        prob_mask=(1 << shape.prob_bits) - 1,
        backoff_at=shape.backoff_at,
        backoff_mask=(1 << shape.backoff_bits) - 1,
        pointer_at=shape.pointer_at,
        pointer_bits=shape.pointer_bits,
        children=0 if is_top else header.counts[n],
    )
    if codes:
        prob_size, backoff_size = 4 << codes.prob, 4 << codes.backoff
        first_bin = sections.image["bins"].ctypes.data + 8
        level.prob_bins = first_bin + (n - 2) * (prob_size + backoff_size)
        level.backoff_bins = 0 if is_top else level.prob_bins + prob_size
    if shape.offsets:
        _read_offsets(sections, level, n, shape)
    level.records = sections.take(f"{n}-grams", shape.records_size)
    return level


def _read_offsets(sections: Sections, level: TrieLevel, n: int, shape: Shape) -> None:
    """Enter the offsets in the level, with a directory that saves searching them all."""
    first, count, records = first_offset(sections.offset), shape.offsets, shape.records
    section = sections.take(f"{n}-gram offsets", shape.offsets_size)
    offsets = section[first : first + 8 * count].view("<i8")
    if offsets[0] != 0 or offsets[-1] >= records or (offsets[1:] < offsets[:-1]).any():
        raise damaged(f"the high bits of the pointers from its {n}-grams are out of order")
    shift = (records // count).bit_length() - 1 if records > count else 0
    firsts = np.arange((records >> shift) + 2, dtype=np.int64) << shift
    level.directory = np.searchsorted(offsets, firsts, "right").astype(np.int64) - 1
    level.has_offsets, level.offsets, level.directory_shift = True, offsets, shift
