"""Lay an n-gram table out as layout.py describes."""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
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
    image = {"field widths": rows}
    for n, (level, row) in enumerate(zip(table.levels, rows, strict=True), 1):
        prob, backoff = level.prob, _marked_backoffs(level)
        if n > 1:
            row[at.WORD_BITS] = (len(table.vocab) - 1).bit_length()
            prob = quantised(prob, prob_bits) if prob_bits else prob
            backoff = quantised(backoff, backoff_bits) if backoff_bits else backoff
        parts = _records(level.word, prob, backoff, row)
        del prob, backoff
        if n > 1:
            parts["fences"] = fences_of(level.word)
        if n < table.order:
            parts |= _pointers(table.child_starts(n), chop and n > 1, row)
        image |= {f"{n}-gram {name}": array for name, array in parts.items()}
    return image


def _marked_backoffs(level: Level) -> Array:
    zeros = np.where(level.keeps, np.float32(-0.0), np.float32(0))
    return np.where(level.backoff == 0, zeros, level.backoff)


def _records(word: Array, prob: Array, backoff: Array, row: Array) -> dict[str, Array]:
    probs, backoffs = Codebook.of(prob), Codebook.of(backoff)
    row[[at.COUNT, at.PROB_BITS, at.BACKOFF_BITS]] = len(word), probs.bits, backoffs.bits
    row[[at.PROB_BASE, at.BACKOFF_BASE]] = probs.base, backoffs.base
    words, *codes = record_fields(int(row[at.WORD_BITS]), probs.bits, backoffs.bits)
    records = bit_array(len(word) * words.stride)
    if words.width:
        words.write(records, word)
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
