"""Lay an n-gram table out as layout.py describes."""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array, aligned_zeros
from lmcore.spec import Image
from lmcore.table import Level, NgramTable
from lmcore_trie import layout as at
from lmcore_trie.codebook import Codebook
from lmcore_trie.packing import EliasFano, Field, bit_array, fences_of, record_fields
from lmcore_trie.quantise import quantised

_STEP = 1 << 18


def build_image(
    table: NgramTable, chop: bool, prob_bits: int | None, backoff_bits: int | None
) -> Image:
    """Unigrams are few and are read for every token, so they are neither chopped nor quantised."""
    rows = np.zeros((table.order, at.COLUMNS), np.int64)
    image, word_bits = {"field widths": rows}, (len(table.vocab) - 1).bit_length()
    for n, (level, row) in enumerate(zip(table.levels, rows, strict=True), 1):
        prob, backoff = level.prob, _marked_backoffs(level)
        row[at.COUNT] = len(level)
        if n == 1:
            parts = {"values": np.stack([prob, backoff], axis=1)}
        else:
            prob = quantised(prob, prob_bits) if prob_bits else prob
            backoff = quantised(backoff, backoff_bits) if backoff_bits else backoff
            parts = _tags(level.word, word_bits, row) | _records(level.word, prob, backoff, row)
            parts["fences"] = fences_of(level.word)
        del prob, backoff
        if n < table.order:
            parts |= _pointers(table.child_starts(n), chop and n > 1, row)
        image |= {f"{n}-gram {name}": array for name, array in parts.items()}
    return image


def _marked_backoffs(level: Level) -> Array:
    zeros = np.where(level.keeps, np.float32(-0.0), np.float32(0))
    return np.where(level.backoff == 0, zeros, level.backoff)


def _tags(word: Array, word_bits: int, row: Array) -> dict[str, Array]:
    tag_bits = at.TAG if word_bits >= at.TAG else 0
    row[[at.TAG_BITS, at.WORD_BITS]] = tag_bits, word_bits - tag_bits
    if not tag_bits:
        return {}
    tags = aligned_zeros(len(word) + at.LEAF, np.uint8)  # any tag may start a vector
    tags[: len(word)] = word
    return {"tags": tags}


def _records(word: Array, prob: Array, backoff: Array, row: Array) -> dict[str, Array]:
    probs, backoffs = Codebook.of(prob), Codebook.of(backoff)
    row[[at.PROB_BITS, at.BACKOFF_BITS]] = probs.bits, backoffs.bits
    row[[at.PROB_BASE, at.BACKOFF_BASE]] = probs.base, backoffs.base
    words, *codes = record_fields(int(row[at.WORD_BITS]), probs.bits, backoffs.bits)
    records = bit_array(len(word) * words.stride)
    words.write(records, word >> np.uint32(row[at.TAG_BITS]))
    for field, book, values in zip(codes, (probs, backoffs), (prob, backoff), strict=True):
        for first in range(0, len(values) if field.width else 0, _STEP):
            field.write(records, book.encode(values[first : first + _STEP]), first)
    return {
        "records": records,
        "prob dictionary": probs.dictionary,
        "backoff dictionary": backoffs.dictionary,
    }


def _pointers(pointers: Array, chop: bool, row: Array) -> dict[str, Array]:
    if chop:
        row[at.POINTER_BITS] = at.ELIAS_FANO
        blocks, low_bits = EliasFano.of(pointers)
        return {"pointers": blocks, "pointer low bits": low_bits}
    width = row[at.POINTER_BITS] = int(pointers[-1]).bit_length()
    packed = bit_array(len(pointers) * width)
    Field(0, width, width).write(packed, pointers)
    return {"pointers": packed}
