"""How kernels find their way round the fine chart, which holds only what pruning kept.

    KEEP    span -> a bit for each tile that is kept there, in words of 32
    RANKS   for each such word, the slot of its first bit; the others follow in order
    links   sentence, window of 64 positions, position, tile -> a bit for each position in the
            window such that the tile is kept between the two
    values  layer, slot -> 16 scores; sums are to be multiplied by 2 ** scales[layer, slot]

The layer is 2 * side before a span's unary step, and one more after it.
"""

from __future__ import annotations

from typing import NamedTuple

from lmcore.kernel.ops import F32, I32, I64, count_ones, i64, inline, shift_right, tail
from lmcore_parser import layout as at
from lmcore_parser.layout import LEFT, PARENT, RECORD

AFTER_UNARY = 1  # and 0 before


class Chart(NamedTuple):
    clusters: I32
    groups: I32
    blocks: I32
    picks: I32
    weights: F32
    keep: I32
    ranks: I32
    links: I64
    values: F32
    scales: I32
    tiles: int
    slots: int
    keep_words: int


class Sentence(NamedTuple):
    length: int
    first_word: int
    first_span: int
    first_link: int


@inline
def part(packed: I32, number: int) -> I32:
    return tail(packed, i64(packed[number]))


@inline
def count_of(packed: I32, item: int) -> int:
    return i64(packed[packed[at.COUNTS] + item])


@inline
def open_chart(
    grammar: I32, weights: F32, plan: I32, links: I64, values: F32, scales: I32
) -> Chart:
    return Chart(
        part(grammar, at.CLUSTERS),
        part(grammar, at.GROUPS),
        part(grammar, at.BLOCKS),
        part(grammar, at.PICKS),
        weights,
        part(plan, at.KEEP),
        part(plan, at.RANKS),
        links,
        values,
        scales,
        count_of(grammar, at.TILES),
        count_of(plan, at.SLOTS),
        count_of(plan, at.KEEP_WORDS),
    )


@inline
def record_of(records: I32, number: int) -> tuple[int, int, int, int]:
    record = tail(records, RECORD * number)
    return i64(record[0]), i64(record[1]), i64(record[2]), i64(record[3])


@inline
def sentence_of(plan: I32, number: int) -> Sentence:
    return Sentence(*record_of(part(plan, at.SENTENCES), number))


@inline
def span_number(a: int, b: int) -> int:
    """Of the span between two positions, given in either order."""
    end = max(a, b)
    return (end * (end - 1) >> 1) + min(a, b)


@inline
def bits_between(low: int, high: int) -> int:
    """Those of bits 0 to 63 from `low` up to, but not including, `high`."""
    low, high = max(low, 0), min(high, 64)
    return shift_right(-1, 64 - high + low) << low if low < high else 0


@inline
def slot_of(c: Chart, span: int, tile: int) -> int:
    word = span * c.keep_words + (tile >> 5)
    return c.ranks[word] + count_ones(c.keep[word] & ((1 << (tile & 31)) - 1))


@inline
def is_kept(c: Chart, span: int, tile: int) -> bool:
    return (c.keep[span * c.keep_words + (tile >> 5)] >> (tile & 31)) & 1 != 0


@inline
def link_row(s: Sentence, tiles: int, window: int, position: int) -> int:
    return (s.first_link + window * (s.length + 1) + position) * tiles


@inline
def pivot_range(step: int, i: int, j: int, length: int) -> tuple[int, int]:
    if step == PARENT:
        return i + 1, j
    return (j + 1, length + 1) if step == LEFT else (0, i)


@inline
def members(records: I32, number: int) -> tuple[int, int]:
    """The range of a group's blocks, or of a block's rows."""
    return i64(records[2 * number + 1]), i64(records[2 * number + 3])
