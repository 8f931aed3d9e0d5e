"""The one reader of users' text files: any compression, encoding and line end, as whole lines."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import re
from collections.abc import Callable, Generator, Iterator

import numpy as np

from lmcore.errors import FormatError, counted, warn
from lmcore.kernel import Kernels
from lmcore.text.decoding import Warn, decoded
from lmcore.text.source import Source, name_of, read_chunks

kernels = Kernels("lmcore.text.line_kernels")

BLOCK_SIZE = 1 << 18
MAX_LINE = 1 << 30

_WORTH_A_KERNEL = 1 << 14  # bytes
_LOOK_FOR_FEED = 1 << 24  # bytes after a CR: with no LF among them, CR is the file's line end
_MANY_RETURNS = 10  # for each LF
_CRLF = re.compile(rb"\r\r?\n")  # a file converted twice has CR CR LF
# BOMs at the start of a line. The test of what is before them comes second, to keep searches quick.
_MARKS = re.compile(rb"\xef\xbb\xbf(?<![^\n]\xef\xbb\xbf)(?:\xef\xbb\xbf)*")


def read_blocks(
    source: Source,
    encoding: str | None = None,
    *,
    size: int = BLOCK_SIZE,
    activity: str | None = None,
    name: str | None = None,
    on_long_line: Callable[[int], None] | None = None,
    threads: int = 1,
    warn: Warn = warn,
) -> Generator[bytes, None, None]:
    """Yield blocks of about `size` bytes that hold whole lines, each line ending in LF.

    `activity` labels a progress bar, and `name` is what messages call the source. A line longer
    than MAX_LINE is an error, unless there is an `on_long_line`: that is then called with the
    line's number, from 1, and an empty line takes its place. With `threads` above 1, a thread
    decompresses ahead. `warn` takes the warnings, which all come at the end of the text.
    """
    name = name or name_of(source)
    with contextlib.closing(read_chunks(source, size, activity, name, threads=threads)) as chunks:
        yield from blocks_of(decoded(chunks, name, encoding, warn), name, on_long_line, warn)


def blocks_of(
    text: Iterator[bytes],
    name: str,
    on_long_line: Callable[[int], None] | None = None,
    warn: Warn = warn,
) -> Iterator[bytes]:
    """`read_blocks`, for chunks that have been decoded."""
    return map(_without_marks, whole_lines(_with_line_feeds(text, name, warn), name, on_long_line))


def read_lines(
    source: Source, encoding: str | None = None, *, activity: str | None = None
) -> Iterator[bytes]:
    """Yield each line without its line end."""
    for block in read_blocks(source, encoding, activity=activity):
        yield from block[:-1].split(b"\n")


def count_lines(block: bytes) -> int:
    """`block.count(b"\\n")`, many times as fast."""
    if len(block) < _WORTH_A_KERNEL:
        return block.count(b"\n")
    return int(kernels.count_feeds(np.frombuffer(block, np.uint8), len(block)))


def whole_lines(
    chunks: Iterator[bytes], name: str, on_long_line: Callable[[int], None] | None = None
) -> Iterator[bytes]:
    """The same bytes, cut only after line feeds. A last line that has none is given one."""
    unfinished: list[bytes] = []
    size = lines = 0  # of the unfinished line, and before it
    for chunk in chunks:
        end = chunk.find(b"\n")
        more = len(chunk) if end < 0 else end
        if size <= MAX_LINE < size + more:
            if on_long_line is None:
                raise FormatError(
                    f"{name}:{lines + 1}: the line is longer than {MAX_LINE:,} bytes; split it"
                )
            on_long_line(lines + 1)
        size += more
        if size > MAX_LINE:
            unfinished, chunk = [], chunk[more:]
        cut = chunk.rfind(b"\n") + 1
        if cut:
            yield b"".join([*unfinished, memoryview(chunk)[:cut]])
            unfinished, size = [], len(chunk) - cut
            lines += count_lines(chunk)
        unfinished.append(chunk[cut:])
    # A BOM alone is what an empty file from Windows leaves.
    if size and (last := b"".join([*unfinished, b"\n"])) != codecs.BOM_UTF8 + b"\n":
        yield last


def _without_marks(block: bytes) -> bytes:
    """Files that were joined have byte-order marks at the start of later lines."""
    if codecs.BOM_UTF8[0] in block and (  # far quicker than a search for the whole mark
        len(block) < _WORTH_A_KERNEL
        or block.startswith(codecs.BOM_UTF8)
        or kernels.may_have_mark(np.frombuffer(block, np.uint8), len(block))
    ):
        return _MARKS.sub(b"", block)
    return block


def _with_line_feeds(chunks: Iterator[bytes], name: str, warn: Warn) -> Iterator[bytes]:
    """Make every line end an LF. A lone CR is one only in a file that has no LF."""
    head: list[bytes] = []  # from the first CR on, while no LF has come
    size = 0
    for chunk in chunks:
        if b"\n" in chunk:
            yield from _feeds_end_lines(itertools.chain(head, [chunk], chunks), name, warn)
            return
        if head or b"\r" in chunk:
            head.append(chunk)
            size += len(chunk)
        else:
            yield chunk
        if size > _LOOK_FOR_FEED:
            break
    yield from _returns_end_lines(itertools.chain(head, chunks), name, warn)


def _without_crlf(chunks: Iterator[bytes]) -> Iterator[bytes]:
    held = b""  # carriage returns whose line feed may come with the next chunk
    for chunk in chunks:
        chunk, held = held + chunk, b""
        if b"\r" in chunk:
            cut = max(len(chunk.rstrip(b"\r")), len(chunk) - 2)
            chunk, held = _CRLF.sub(b"\n", chunk[:cut]), chunk[cut:]
        yield chunk
    yield held


def _feeds_end_lines(chunks: Iterator[bytes], name: str, warn: Warn) -> Iterator[bytes]:
    returns = feeds = 0  # in the chunks that have lone carriage returns
    for chunk in _without_crlf(chunks):
        if b"\r" in chunk:
            returns, feeds = returns + chunk.count(b"\r"), feeds + count_lines(chunk)
        yield chunk
    if returns > _MANY_RETURNS * max(feeds, 1):
        warn(
            f"{name}: {counted(returns, 'lone carriage return')} were read as white space, as the "
            "file also has line feeds; if they end lines, convert them with `tr '\\r' '\\n'`"
        )


def _returns_end_lines(chunks: Iterator[bytes], name: str, warn: Warn) -> Iterator[bytes]:
    has_feeds = False
    for chunk in _without_crlf(chunks):
        has_feeds = has_feeds or b"\n" in chunk
        yield chunk.replace(b"\r", b"\n")
    if has_feeds:
        warn(
            f"{name}: carriage returns were read as line ends, as the first line feed comes after "
            f"{_LOOK_FOR_FEED:,} bytes or more; there are more lines than `wc -l` counts"
        )
