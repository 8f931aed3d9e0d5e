"""How large the tables are, and whether their keys fit. See layout.py."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from lmcore.errors import InputError
from lmcore.spec import Needs
from lmcore_probing.layout import BUCKET, LANES, TOP_LANES, key_bits

# No seed can place a large family whole, so its members are given this much more room.
CROWD, CROWD_ROOM = 16, 0.75

BUCKET_BYTES, UNIGRAM_BYTES = 8 * BUCKET, 16

# What is held while an order is placed, for each of its n-grams and each of the order below.
# Both are less than their tables will take, which are not yet made.
_PLACING_BYTES, _PLACING_BYTES_BELOW = 10, 13

_USUAL_WORD_BYTES = 12


def lanes_of(order: int) -> list[int]:
    """The slots in a bucket of each order. A unigram counts as a bucket."""
    return [1, *[LANES] * (order - 2), TOP_LANES][:order]


def bucket_counts(counts: Sequence[int], crowded: Sequence[float], multiplier: float) -> list[int]:
    """Of each order. `crowded` has the n-grams in large families, from the bigrams on."""
    orders = zip(counts[1:], crowded, lanes_of(len(counts))[1:], strict=True)
    return [
        counts[0],
        *(
            math.floor(multiplier * (count + CROWD_ROOM * in_crowds) / lanes) + 1
            for count, in_crowds, lanes in orders
        ),
    ]


def table_bytes(buckets: Sequence[int]) -> list[int]:
    return [UNIGRAM_BYTES * (buckets[0] + 1), *(BUCKET_BYTES * count for count in buckets[1:])]


def placing_bytes(counts: Sequence[int]) -> int:
    """The most that placing one of these orders takes."""
    pairs = itertools.pairwise(counts)
    return max((_PLACING_BYTES_BELOW * below + _PLACING_BYTES * n for below, n in pairs), default=0)


def fitting_filter(widest: int, buckets: Sequence[int]) -> int:
    """The bits of the widest filter that leaves room for the keys."""
    slots = [count * lanes for count, lanes in zip(buckets, lanes_of(len(buckets)), strict=True)]
    needed = buckets[0].bit_length() + max(slots[:-1], default=0).bit_length()
    for filter_bits in (8, 4, 2, 1):
        if (
            filter_bits <= widest
            and needed <= key_bits(filter_bits)
            and max(buckets[1:], default=0) < (1 << 29)
        ):
            return filter_bits
    raise InputError(
        f"the model is too large for backend probing: it needs {max(slots):,} slots in one order "
        f"and keys of {needed} bits, against limits of 2^31 and {key_bits(1)}; lower the "
        "multiplier or choose another backend"
    )


def needs(counts: Sequence[int], multiplier: float) -> Needs:
    """Refuses a model that is too large even if it has no large families."""
    fitting_filter(1, bucket_counts(counts, [0] * (len(counts) - 1), multiplier))
    # Large families hold most bigrams, and about half as great a share of each next order; but
    # more of an order that far outnumbers the one below.
    pairs = enumerate(itertools.pairwise(counts))
    crowded = [max(count / 2**step, count - below) for step, (below, count) in pairs]
    tables = table_bytes(bucket_counts(counts, crowded, multiplier))
    return Needs(sum(tables) + _USUAL_WORD_BYTES * counts[0], max(*tables, placing_bytes(counts)))
