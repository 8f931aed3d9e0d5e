"""A reverse trie, one level an order, in which an entry's key is the rank of its context.

The entries that extend one suffix to the left are a run, sorted by their leftmost words. The entry
`a b c d` is in the run of `b c d`, and its context `a b c` is in the run of `b c`.

    key       where the context is in its own run: for a bigram, that is its first word
    universe  the size of the context's run, which every key of a run is below

A search knows both from the token before, so the universe is not stored. Each level has:

    records   each entry's values, as lmcore_packed/values.py describes
    keys      a bit array with the keys of each run in turn, as runs.py describes
    pointers  for each entry, two pointers to its run in the next level: the `start` is the run's
              first entry, and the `place` is the first bit of its keys

Pointers are packed whole, as | start | place | for each entry and one more. Or else each 32 entries
have a `Block`: two of the Elias-Fano blocks of lmcore_packed/blocks.py. Their low bits lie just
before the keys that they point to, so that one cache miss often brings both:

    keys      ... | low bits of 33 starts | low bits of 33 places | the keys of 32 runs | ...
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel.records import F32, I64, U8, U32, Record, Scratch, per_item
from lmcore.spec import Image
from lmcore_packed.blocks import BLOCK
from lmcore_packed.column import Column
from lmcore_packed.cpu import deposit_is_quick

START_WIDTH_SHIFT, PLACE_WIDTH_SHIFT = 32, 40

WORD_BITS = 57  # that one load gives, from any place
WINDOW = 1024  # tokens scored together: the lines that one pass fetches must stay for the next


class Widths(NamedTuple):
    """A level's row in the image's array "field widths"."""

    entries: int
    prob_bits: int = 0
    backoff_bits: int = 0
    prob_base: int = 0
    backoff_base: int = 0
    start_bits: int = 0  # of whole pointers
    place_bits: int = 0


class Block(Record):
    """A row of the array "pointer blocks"."""

    head: int  # | first start (32) | L of the starts (8) | L of the places (8) |
    first_place: int
    unary_starts: int
    unary_places: int


class Runs(Record):
    """A level's pointers, and the keys of the next."""

    chopped: bool
    quick_deposit: bool
    blocks: Block
    pointers: U8  # the same memory as `blocks`, if they are chopped
    pointer_bits: int  # from one entry's pointers to the next's, on average
    start_bits: int
    keys: U8


class Suffixes(Record):
    """Some entries of a level, from the start of a block on, while their runs are packed."""

    count: int
    starts: U32  # of their runs, and the end of the last
    universes: U32  # two numbers for each run: see universes.py
    places: I64  # where each run's keys would begin with nothing between runs, and the last end
    chopped: bool
    start_widths: U8  # each block's L
    place_widths: U8


class Level(Record):
    """What a level does not have is zero."""

    values: F32  # of unigrams
    records: U8
    record_bits: int
    probs: Column
    backoffs: Column
    runs: Runs


class Context(Record):
    order: int
    words: int
    levels: Level
    field_starts: I64  # for each width, a word with the first bit of each whole field set


_GAP = 48  # items between arrays, which would otherwise compete for the same sets of the cache


class Searches(Scratch):
    """An item for each search. See search.py."""

    owner: U32 = per_item(extra=_GAP)  # the position of its n-gram's last word
    entry: U32 = per_item(extra=_GAP)  # the suffix; then the first candidate; then the match
    key: U32 = per_item(extra=_GAP)
    universe: U32 = per_item(extra=_GAP)
    start: U32 = per_item(extra=_GAP)  # the run that it searches
    size: U32 = per_item(extra=_GAP)
    candidates: U32 = per_item(extra=_GAP)  # how many entries are left to search
    place: I64 = per_item(extra=_GAP)  # of their keys
    width: U32 = per_item(extra=_GAP)  # of each of those keys
    long: U32 = per_item(extra=_GAP)  # the searches whose runs have buckets
    crowded: U32 = per_item(extra=_GAP)  # those with too many candidates to compare at once
    bucket: I64 = per_item(extra=_GAP)  # for each of the long ones: the place of its bucket's ends
    end_width: U32 = per_item(extra=_GAP)  # and their width


def runs_of(widths: Widths, parts: Image, keys: Array) -> Runs:
    """From a level's widths and arrays, and the keys of the next level."""
    if "pointer blocks" in parts:
        blocks = parts["pointer blocks"].reshape(-1)
        return Runs(
            chopped=True,
            quick_deposit=deposit_is_quick(),
            blocks=blocks.view(Block.dtype),
            pointers=blocks.view(np.uint8),
            pointer_bits=8 * Block.dtype.itemsize // BLOCK,
            keys=keys,
        )
    return Runs(
        pointers=parts["pointers"],
        pointer_bits=widths.start_bits + widths.place_bits,
        start_bits=widths.start_bits,
        keys=keys,
    )
