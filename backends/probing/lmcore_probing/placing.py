"""Choose the slot of every n-gram, and the marks of its entry, an order at a time.

An order is placed in memory, in less room than its table and the one below will take later.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.spill import Column, Tape, whole
from lmcore.table import StreamedTable
from lmcore_probing import sizes

kernels = Kernels("lmcore_probing.placing_kernels")

_LARGEST = 0xFFFF  # larger families are ranked as if they had this size


class Families(NamedTuple):
    """The n-grams of one order, grouped by their suffixes."""

    starts: Tape
    by_size: Array  # how many there are of each size
    crowded: int  # the n-grams in large ones

    @classmethod
    def of(cls, table: StreamedTable, n: int) -> Families:
        starts, count = table.child_starts(n - 1), len(table.levels[n - 1])
        by_size = np.zeros(min(count, _LARGEST) + 1, np.uint32)
        for some in table.space.steps(len(starts) - 1):
            edges = starts[some.start : some.stop + 1]
            kernels.count_sizes(edges, len(edges) - 1, len(by_size) - 1, by_size)
        small = enumerate(by_size[: sizes.CROWD].tolist())
        return cls(starts, by_size, count - sum(size * number for size, number in small))


class Placed(NamedTuple):
    """What the table of order n is written from, besides its level."""

    n: int
    slots: Column  # uint32, of each n-gram
    suffix_slots: Column  # the same for the order below
    counts: Column  # uint8, of each bucket
    marks: Column | None = None  # uint32: each entry's seed and filters; the top order has none


def placed_orders(
    table: StreamedTable,
    families: list[Families],
    buckets: Sequence[int],
    filter_bits: int,
    put_aside: Callable[[Array], Column],
) -> Iterator[Placed]:
    """Each order as soon as its level is needed here no more. The families are used up."""
    lanes, words = sizes.lanes_of(table.order), len(table.vocab)
    placed = Placed(
        1, put_aside(np.arange(words, dtype=np.uint32)), np.empty(0, np.uint32), np.empty(0, "u1")
    )
    endings = put_aside(np.arange(words, dtype=np.uint32).astype(np.uint8))
    for n in range(2, table.order + 1):
        marks, own_endings = _filters(table, n, whole(endings), filter_bits)
        endings = put_aside(own_endings if n < table.order else np.empty(0, np.uint8))
        del own_endings
        shape = buckets[n - 1], lanes[n - 1]
        slots, counts = map(put_aside, _slots(table, n, families.pop(0), placed, *shape, marks))
        placed = placed._replace(marks=put_aside(marks))
        del marks
        yield placed
        placed = Placed(n, slots, placed.slots, counts)
    if isinstance(endings, Tape):
        endings.discard()
    yield placed


def _filters(table: StreamedTable, n: int, endings: Array, filter_bits: int) -> tuple[Array, Array]:
    """The marks of order n - 1, without seeds; and from its endings, those of order n.

    An ending is the low byte of an n-gram's last word, which is all that a filter takes of it.
    """
    level = table.levels[n - 1]
    marks, own_endings = np.zeros(len(endings), np.uint32), np.empty(len(level), np.uint8)
    for some in table.space.steps(len(level)):
        kernels.mark_extensions(
            some.stop - some.start, level.suffix[some], level.word[some], level.context[some],
            endings, filter_bits, marks, own_endings[some],
        )  # fmt: skip
    return marks, own_endings


def _slots(
    table: StreamedTable,
    n: int,
    families: Families,
    below: Placed,
    buckets: int,
    lanes: int,
    marks: Array,
) -> tuple[Array, Array]:
    """The slots of order n and the counts of its buckets. Adds the seeds to the suffixes' marks."""
    starts, word = whole(families.starts), table.levels[n - 1].word
    largest_first = _largest_first(starts, families.by_size)
    slots, counts = np.empty(len(word), np.uint32), np.zeros(buckets, np.uint8)
    for some in table.space.steps(len(word)):
        slots[some] = word[some]
    larger, lone = np.split(largest_first, [int(families.by_size[2:].sum())])
    placing = starts, below.slots[:], counts, buckets, lanes, marks, slots
    kernels.choose_slots(larger, len(larger), *placing)
    kernels.choose_lone_slots(lone, len(lone), *placing)
    return slots, counts


def _largest_first(starts: Array, by_size: Array) -> Array:
    """The suffixes that have families, by a stable counting sort."""
    places = np.cumsum(by_size[::-1], dtype=np.uint32)[::-1] - by_size
    count = int(places[0])
    suffixes = np.empty(count + 1, np.uint32)
    kernels.list_by_size(starts, len(starts) - 1, len(places) - 1, places, suffixes)
    return suffixes[:count]
