"""The one reader of users' text files: any compression, encoding and line end, as whole lines."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator

from lmcore.errors import FormatError, counted, warn
from lmcore.text.decoding import decoded
from lmcore.text.source import Source, name_of, read_chunks

BLOCK_SIZE = 1 << 18
MAX_LINE = 1 << 30

_CRLF = re.compile(rb"\r\r?\n")  # a file converted twice has CR CR LF


def read_blocks(
    source: Source,
    encoding: str | None = None,
    *,
    size: int = BLOCK_SIZE,
    activity: str | None = None,
) -> Generator[bytes, None, None]:
    """Yield blocks of about `size` bytes that hold whole lines, each line ending in LF."""
    name = name_of(source)
    chunks = decoded(read_chunks(source, size, activity), name, encoding)
    unfinished: list[bytes] = []
    unfinished_size = 0
    for chunk in _with_line_feeds(chunks, name):
        cut = chunk.rfind(b"\n") + 1
        if cut:
            yield b"".join([*unfinished, memoryview(chunk)[:cut]])
            unfinished, unfinished_size = [], 0
        unfinished.append(chunk[cut:])
        unfinished_size += len(chunk) - cut
        if unfinished_size > MAX_LINE:
            raise FormatError(f"{name}: a line is longer than {MAX_LINE:,} bytes; split it")
    if unfinished_size:
        yield b"".join([*unfinished, b"\n"])


def read_lines(
    source: Source, encoding: str | None = None, *, activity: str | None = None
) -> Iterator[bytes]:
    """Yield each line without its line end."""
    for block in read_blocks(source, encoding, activity=activity):
        yield from block[:-1].split(b"\n")


def _with_line_feeds(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    held = b""  # carriage returns whose line feed may come with the next chunk
    lone_returns, has_feeds = 0, False
    for chunk in chunks:
        chunk, held = held + chunk, b""
        has_feeds = has_feeds or b"\n" in chunk
        if b"\r" in chunk:
            cut = max(len(chunk.rstrip(b"\r")), len(chunk) - 2)
            chunk, held = _CRLF.sub(b"\n", chunk[:cut]), chunk[cut:]
            lone_returns += chunk.count(b"\r")
            chunk = chunk.replace(b"\r", b"\n")
        yield chunk
    yield b"\n" * len(held)
    if lone_returns and has_feeds:
        warn(
            f"{name}: {counted(lone_returns, 'lone carriage return')} ended a line, so there are "
            "more lines than `wc -l` counts"
        )
