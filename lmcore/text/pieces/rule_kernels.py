"""A piece model's own normalisation, and the building of its trie."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    address_of,
    bytes_between,
    i64,
    inline,
    kernel,
    load64,
    pointer_to,
    shift_right,
    store64,
    tail,
    trailing_zeros,
)
from lmcore.text.pieces.layout import (
    NO_ROOM,
    NOT_SIMPLE,
    PACKED_SPACE_MARK,
    RAW_SYMBOLS,
    Rules,
    Trie,
)
from lmcore.text.pieces.trie_steps import character_size, insert, longest_symbol
from lmcore.text.utf8_steps import STRAY_BYTE, decoded, line_end

SPACE, TILDE = 32, 126
HIGH_BITS = -0x7F7F7F7F7F7F7F80  # of each of eight bytes
MOST_RULES = 32  # that the library weighs at one place


@kernel
def fill_trie(trie: Trie, root: int, text: U8, starts: I64, pieces: U32, count: int) -> int:
    """Enter these pieces, where p is `text[starts[p]:starts[p + 1]]`; count the new nodes."""
    added = 0
    for place in range(count):
        piece = i64(pieces[place])
        added += insert(trie, root, piece, text, starts[piece], starts[piece + 1])
    return added


@kernel
def is_utf8(text: U8, size: int) -> bool:
    at = 0
    while at < size:
        if not load64(text, at) & HIGH_BITS:
            at += 8
            continue
        code, length = decoded(text, at)
        if code == STRAY_BYTE:
            return False
        at += length
    return True


@inline
def children_offset(unit: int) -> int:
    return (unit >> 10) << ((unit & 0x200) >> 6)


@inline
def longest_rule(rules: Rules, text: U8, start: int, end: int) -> tuple[int, int]:
    """Where the replacement for the text here is, and the size that it replaces; 0 for none.

    A unit of the double array is | 0 | offset (21) | its scale (1) | has a value (1) | label (8) |,
    or else | 1 | value (31) |.
    """
    node, value, length, found = children_offset(i64(rules.units[0])), 0, 0, 0
    for at in range(start, end):
        node ^= i64(text[at])
        if node >= rules.unit_count or found == MOST_RULES:
            break
        unit = i64(rules.units[node])
        if (unit & 0x800000FF) != text[at]:
            break
        node ^= children_offset(unit)
        if unit & 0x100 and node < rules.unit_count:
            value, length, found = i64(rules.units[node]) & 0x7FFFFFFF, at + 1 - start, found + 1
    return value, (length if value < rules.replacements_size else 0)


@inline
def next_part(rules: Rules, text: U8, at: int, end: int) -> tuple[U8, int, int]:
    """What the text here becomes, the size of that, and the size that it replaces."""
    here = pointer_to(address_of(text, at), np.uint8)  # of one type with `replacements`
    if rules.starts_symbol[text[at]]:
        size = longest_symbol(rules.symbols, RAW_SYMBOLS, text, at, end)[1]
        if size:
            return here, size, size
    place, replaced = longest_rule(rules, text, at, end)
    if not replaced and (text[at] & 0xC0) == 0x80:  # a damaged rule took the character's start
        return tail(rules.replacements, rules.replacements_size + 1), 3, 1
    if not replaced:
        size = character_size(text, at, end)
        return here, size, size
    size = 0
    while rules.replacements[place + size]:
        size += 1
    return tail(rules.replacements, place), size, replaced


@inline
def write_part(part: U8, at: int, size: int, out: U8, written: int) -> int:
    """Copy `part[at:size]`, with a space for each U+2581."""
    while at < size:
        length = character_size(part, at, size)
        character = load64(part, at) & ((1 << (8 * length)) - 1)
        store64(out, written, SPACE if character == PACKED_SPACE_MARK else character)
        written += 1 if character == PACKED_SPACE_MARK else length
        at += length
    return written


@inline
def plain_run(text: U8, at: int, trims: bool) -> int:
    """How many bytes, from 1 to 63, can be copied if the first can, and printable ASCII stays."""
    spaces = bytes_between(text, at, SPACE, SPACE)
    before_others = shift_right(bytes_between(text, at, 0x80, 0xFF), 1)  # a mark may combine
    stops = ~bytes_between(text, at, SPACE, TILDE) | before_others
    stops |= (spaces & (spaces << 1)) if trims else 0
    return trailing_zeros(stops | (1 << 63))


@inline
def write_line(rules: Rules, text: U8, at: int, end: int, out: U8, written: int, room: int) -> int:
    """Return the new `written`, or NO_ROOM if a rule would take it past `room`."""
    first, simple, trims = written, rules.simple, rules.trims_spaces != 0
    out[written] = SPACE
    written += rules.adds_prefix
    after_space, is_blank = trims, trims  # a line of nothing but trimmed spaces gets no suffix
    while at < end:
        byte = simple[text[at]]
        is_space = byte == SPACE
        if (byte != NOT_SIMPLE) & (text[at + 1] < 0x80) & (not (after_space & is_space)):
            size = 1
            if rules.keeps_printable and text[at] >= SPACE and text[at] <= TILDE:
                size = plain_run(text, at, trims)
                for place in range(0, 64, 8):
                    store64(out, written + place, load64(text, at + place))
            out[written] = byte
            at, written = at + size, written + size
            after_space = trims & (out[written - 1] == SPACE)
            continue
        part, size, replaced = next_part(rules, text, at, end)
        at += replaced
        if written + size + (end - at) > room:
            return NO_ROOM
        is_blank &= size == 1 and part[0] == SPACE
        skipped = 0
        while after_space and skipped < size and part[skipped] == SPACE:
            skipped += 1
        if skipped < size:
            written = write_part(part, skipped, size, out, written)
            after_space = trims & (part[size - 1] == SPACE)
    while trims and written > first and out[written - 1] == SPACE:
        written -= 1
    if rules.adds_suffix and not (is_blank and written == first):
        out[written] = SPACE
        written += 1
    return written


@kernel
def normalise(rules: Rules, text: U8, size: int, out: U8, room: int, ends: I64) -> int:
    """Write lines of UTF-8 with no line feeds between, and where each ends; return the size.

    `room` is at least `size`, and 64 more bytes follow it. If it is too little, return NO_ROOM.
    """
    at = written = line = 0
    while at < size:
        end = line_end(text, at)
        if end > at:
            written = write_line(rules, text, at, end, out, written, room - (size - end))
            if written == NO_ROOM:
                return NO_ROOM
        ends[line] = written
        at, line = end + 1, line + 1
    return written
