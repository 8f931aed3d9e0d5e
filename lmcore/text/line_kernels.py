"""Quick looks at a block of lines. They read nothing past its end, so it needs no padding."""

from __future__ import annotations

from lmcore.kernel.ops import U8, bytes_between, count_ones, inline, kernel

LINE_FEED = 10
MARK_START = 0xEF  # the first byte of UTF-8's byte-order mark


@inline
def bytes_equal(text: U8, at: int, byte: int) -> int:
    found: int = bytes_between(text, at, byte, byte)
    return found


@kernel
def count_feeds(text: U8, size: int) -> int:
    feeds, whole = 0, size & -64
    for at in range(0, whole, 64):
        feeds += count_ones(bytes_equal(text, at, LINE_FEED))
    for at in range(whole, size):
        feeds += text[at] == LINE_FEED
    return feeds


@kernel
def may_have_mark(text: U8, size: int) -> int:
    """Not 0 if any line but the first starts as a byte-order mark does."""
    found, whole = 0, max(size - 1, 0) & -64
    for at in range(0, whole, 64):
        found |= bytes_equal(text, at, LINE_FEED) & bytes_equal(text, at + 1, MARK_START)
    for at in range(whole, size - 1):
        found |= text[at] == LINE_FEED and text[at + 1] == MARK_START
    return found
