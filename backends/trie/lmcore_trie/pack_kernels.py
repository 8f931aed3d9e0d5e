"""Write and read Elias-Fano blocks. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import I64, U8, U32, i64, kernel, tail
from lmcore_packed.blocks import BLOCK
from lmcore_packed.pointers import write_block
from lmcore_trie.layout import LOW_PLACE_SHIFT, LOW_WIDTH_SHIFT
from lmcore_trie.pointers import block_children, block_of, low_field


@kernel
def write_blocks(pointers: U32, entries: int, widths: U8, blocks: I64, low_bits: U8) -> None:
    """`widths` has each block's L."""
    widths_before = 0
    for entry in range(0, entries, BLOCK):
        first, width = i64(pointers[entry]), i64(widths[entry // BLOCK])
        head = first | (width << LOW_WIDTH_SHIFT) | (widths_before << LOW_PLACE_SHIFT)
        place, _ = low_field(head, entry)
        unary = write_block(tail(pointers, entry), entries - entry, width, low_bits, place)
        blocks[block_of(entry)], blocks[block_of(entry) + 1] = head, unary
        widths_before += width


@kernel
def read_ends(
    blocks: I64, low_bits: U8, bits: int, first: int, count: int, ends: U32, quick: int
) -> int:
    """Return 0 if a block points past the `bits` that `low_bits` has."""
    for entry in range(first, first + count):
        if low_field(blocks[block_of(entry)], entry)[0] > bits:
            return 0
        ends[entry - first] = block_children(blocks, low_bits, entry, quick != 0)[1]
    return 1
