"""Lay an n-gram table out as layout.py describes, an order at a time."""

from __future__ import annotations

import numpy as np

from lmcore.spec import Options, StreamedImage
from lmcore.spill import Column, Tape, Workspace
from lmcore.table import StreamedTable
from lmcore_packed.values import StreamedParts, named_for, packed_records, unigram_values
from lmcore_trie.layout import ELIAS_FANO, LEAF, TAG, Widths
from lmcore_trie.packing import elias_fano, fences_of, whole_pointers


def build_image(table: StreamedTable, options: Options) -> StreamedImage:
    """Unigrams are few and are read for every token, so they are neither chopped nor quantised."""
    space, image, rows = table.space, StreamedParts(), []
    for n, level in enumerate(table.levels, 1):
        if n == 1:
            widths, parts = Widths(len(level)), StreamedParts(values=unigram_values(space, level))
        else:
            widths, parts = _entries(table, n, options)
        if n < table.order:
            starts = table.child_starts(n)
            pointer_bits, pointers = _pointers(space, starts, options["chop"] and n > 1)
            starts.discard()
            widths, parts = widths._replace(pointer_bits=pointer_bits), parts | pointers
        table.discard(n)
        rows.append(widths)
        image |= named_for(n, parts)
    return {"field widths": np.array(rows, np.int64), **image}


def _entries(table: StreamedTable, n: int, options: Options) -> tuple[Widths, StreamedParts]:
    """All of a level but its pointers."""
    word, word_bits = table.levels[n - 1].word, (len(table.vocab) - 1).bit_length()
    tag_bits = TAG if word_bits >= TAG else 0
    own_bits = word_bits - tag_bits
    widths, records = packed_records(
        table, n, options, lambda some: word[some] >> np.uint32(tag_bits), own_bits
    )
    return Widths(len(word), tag_bits, own_bits, **widths), {
        **({"tags": _tags(table.space, word)} if tag_bits else {}),
        **records,
        "fences": fences_of(table.space, word),
    }


def _tags(space: Workspace, word: Column) -> Tape:
    low_bytes = (word[some].astype(np.uint8) for some in space.steps(len(word)))
    tags = Tape.of(space, low_bytes, np.uint8, expected=len(word) + LEAF)
    tags.append(np.zeros(LEAF, np.uint8))  # any tag may start a vector
    return tags


def _pointers(space: Workspace, starts: Tape, chop: bool) -> tuple[int, StreamedParts]:
    """Their width, and their arrays."""
    if chop:
        blocks, low_bits = elias_fano(space, starts)
        return ELIAS_FANO, {"pointers": blocks, "pointer low bits": low_bits}
    width = int(starts[-1:][0]).bit_length()
    return width, {"pointers": whole_pointers(space, starts, width)}
