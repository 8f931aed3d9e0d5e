"""Write a level's pointers and the next level's keys, and read them back. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U8, U32, i64, inline, kernel, tail
from lmcore_packed.bits import low_mask, put_bits
from lmcore_packed.blocks import BLOCK, BLOCK_SHIFT
from lmcore_packed.pointers import write_block
from lmcore_ranked.layout import PLACE_WIDTH_SHIFT, START_WIDTH_SHIFT, Block, Runs, Suffixes
from lmcore_ranked.pointers import low_fields, run_of
from lmcore_ranked.runs import buckets_of, field, is_long, key_width


@inline
def universe_of(universes: U32, index: int) -> tuple[int, int]:
    """The context that the key 0 stands for in a run, and the run's universe."""
    return i64(universes[2 * index]), i64(universes[2 * index + 1])


@inline
def run_bits(size: int, universe: int) -> int:
    width, before = key_width(size, universe), 0
    if is_long(size, width):
        width, _, before = buckets_of(size, universe)
    return before + size * width


@kernel
def place_runs(suffixes: Suffixes) -> None:
    """Fill in their `places`."""
    starts, universes, places = suffixes.starts, suffixes.universes, suffixes.places
    places[0] = place = 0
    for suffix in range(suffixes.count):
        size = i64(starts[suffix + 1]) - i64(starts[suffix])
        place += run_bits(size, universe_of(universes, suffix)[1])
        places[suffix + 1] = place


@kernel
def write_whole(
    starts: U32, places: I64, count: int, start_bits: int, stride: int, pointers: U8
) -> None:
    for index in range(count):
        put_bits(pointers, index * stride, i64(starts[index]))
        put_bits(pointers, index * stride + start_bits, places[index])


@inline
def write_pointers(suffixes: Suffixes, first: int, block: Block, keys: U8, place: int) -> int:
    """Fill the block that starts at this suffix, and put its low bits here. Return their end."""
    starts, places = tail(suffixes.starts, first), tail(suffixes.places, first)
    index, left = first >> BLOCK_SHIFT, suffixes.count - first
    start_width, place_width = i64(suffixes.start_widths[index]), i64(suffixes.place_widths[index])
    widths = (start_width << START_WIDTH_SHIFT) | (place_width << PLACE_WIDTH_SHIFT)
    block.head = i64(starts[0]) | widths
    block.first_place = place + (BLOCK + 1) * (start_width + place_width)
    start_lows, _, place_lows, _ = low_fields(block, 0)
    block.unary_starts = write_block(starts, left, start_width, keys, start_lows)
    block.unary_places = write_block(places, left, place_width, keys, place_lows)
    return block.first_place


@inline
def write_run(contexts: U32, size: int, base: int, universe: int, keys: U8, place: int) -> None:
    width = key_width(size, universe)
    if is_long(size, width):
        width, end_width, before = buckets_of(size, universe)
        end = 0
        for bucket in range(1, before // end_width):
            while end < size and i64(contexts[end]) - base < (bucket << width):
                end += 1
            put_bits(keys, place + bucket * end_width, end)
        place += before
    for rank in range(size):
        put_bits(keys, place + rank * width, (i64(contexts[rank]) - base) & low_mask(width))


@kernel
def write_runs(
    suffixes: Suffixes, first: int, end: int, contexts: U32, keys: U8, blocks: I64
) -> None:
    """Write the runs of these suffixes from bit 0 on. `contexts` are those of their entries."""
    starts, universes, places = suffixes.starts, suffixes.universes, suffixes.places
    place = done = blocks_done = 0
    for suffix in range(first, end):
        if suffixes.chopped and (suffix & (BLOCK - 1)) == 0:
            place = write_pointers(suffixes, suffix, Block.at(blocks)[blocks_done], keys, place)
            blocks_done += 1
        size = i64(starts[suffix + 1]) - i64(starts[suffix])
        base, universe = universe_of(universes, suffix)
        write_run(tail(contexts, done), size, base, universe, keys, place)
        place += places[suffix + 1] - places[suffix]
        done += size


@kernel
def read_pointers(runs: Runs, key_bits: int, first: int, count: int, ends: U32, places: I64) -> int:
    """Where some runs end, and the places of their keys. Return 0 if a block is damaged."""
    for entry in range(first, first + count):
        if runs.chopped:
            start_lows, _, place_lows, _ = low_fields(
                runs.blocks[entry >> BLOCK_SHIFT], entry & (BLOCK - 1)
            )
            if min(start_lows, place_lows) < 0 or max(start_lows, place_lows) > key_bits:
                return 0
        start, size, place = run_of(runs, entry)
        ends[entry - first], places[entry - first] = start + size, place
    return 1


@kernel
def read_runs(
    keys: U8, key_bits: int, starts: U32, universes: U32, places: I64, count: int, contexts: U32
) -> int:
    """Fill in the contexts of some runs' entries. Return 0 if a run is damaged."""
    done = 0
    for suffix in range(count):
        size, place = i64(starts[suffix + 1]) - i64(starts[suffix]), places[suffix]
        base, universe = universe_of(universes, suffix)
        if size > universe or place < 0 or place > key_bits - run_bits(size, universe):
            return 0
        width = key_width(size, universe)
        if is_long(size, width):
            width, end_width, before = buckets_of(size, universe)
            if field(keys, place + before - end_width, 0, end_width) != size:
                return 0
            bucket = 0
            for rank in range(size):
                while rank >= field(keys, place, bucket + 1, end_width):
                    bucket += 1
                key = (bucket << width) | field(keys, place + before, rank, width)
                contexts[done + rank] = base + key
        else:
            for rank in range(size):
                contexts[done + rank] = base + (field(keys, place, rank, width) if width else rank)
        done += size
    return 1
