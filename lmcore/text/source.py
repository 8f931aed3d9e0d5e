"""A file, pipe or standard input as a stream of decompressed bytes."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import select
import stat
import sys
from collections.abc import Generator, Iterable, Iterator
from typing import Any, BinaryIO

from lmcore import progress
from lmcore.errors import FileError, FormatError, LMError, file_error
from lmcore.output import StrPath, as_path
from lmcore.text.compression import MAGIC_SIZE, compression_of, decompressing
from lmcore.text.decoding import checked_encoding
from lmcore.threads import transformed_aside

# A path, "-" for standard input, or a file that is open in binary mode.
Source = StrPath | BinaryIO

_MAX_LAYERS = 4
_PACKED_PIECE = 1 << 18
_AHEAD = 4  # pieces and chunks that wait on either side of a thread that decompresses


def name_of(source: Source) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | bytes | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    return str(getattr(source, "name", "the input"))


class _Rewound(io.RawIOBase):
    """A stream whose first bytes were taken for a look, whole again."""

    def __init__(self, stream: Any, advance: progress.Advance = lambda amount: None) -> None:
        self._stream = stream
        self._advance = advance
        self.head = b""
        # A line is answered as soon as it is whole; no compression's magic holds a newline.
        while len(self.head) < MAGIC_SIZE and b"\n" not in self.head:
            if not (more := self._read(1 << 16)):
                break
            self.head += more

    def _read(self, size: int) -> bytes:
        while (chunk := getattr(self._stream, "read1", self._stream.read)(size)) is None:
            select.select([self._stream], [], [])  # the other end made the pipe non-blocking
        return chunk

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        chunk, self.head = self.head[:size], self.head[size:]
        chunk = chunk or self._read(size)
        self._advance(len(chunk))
        return chunk


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[Any]:
    if source == "-":
        if sys.stdin is None:
            raise FileError("cannot read standard input: it is closed")
        # Unbuffered: Python aborts at exit if another thread is waiting inside the buffer.
        yield getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
    elif hasattr(source, "read"):
        yield source
    else:
        with as_path(source).open("rb", buffering=0) as file:
            yield file


def _size(file: Any) -> int | None:
    with contextlib.suppress(OSError, AttributeError):
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_size
    return None


def _is_terminal(file: Any) -> bool:
    return hasattr(file, "isatty") and bool(file.isatty())


def read_chunks(
    source: Source,
    size: int,
    activity: str | None = None,
    name: str | None = None,
    *,
    threads: int = 1,
) -> Generator[bytes, None, None]:
    """Yield the decompressed content in pieces of at most `size` bytes, as it becomes available.

    `activity`, such as "Reading", labels a progress bar, except while someone is typing. With
    `threads` above 1, compressed data is read ahead, and decompressed on a thread of its own.
    """
    name = name or name_of(source)
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(_opened(source))
            advance: progress.Advance = lambda amount: None  # noqa: E731
            if activity and not _is_terminal(file):
                advance = stack.enter_context(progress.task(f"{activity} {name}", _size(file)))
            stream = _Rewound(file, advance)
            if threads > 1 and compression_of(stream.head):
                yield from transformed_aside(
                    lambda pieces: _unpacked(_Rewound(_Joined(pieces)), size, name),
                    iter(lambda: stream.read(_PACKED_PIECE), b""),
                    _AHEAD,
                )
            else:
                yield from _unpacked(stream, size, name)
    except LMError:
        raise
    except OSError as error:
        raise file_error("read", name, error) from None


def _unpacked(stream: _Rewound, size: int, name: str) -> Iterator[bytes]:
    """The content under every layer of compression, if there is any."""
    compression = None
    try:
        with contextlib.ExitStack() as stack:
            for _ in range(_MAX_LAYERS):
                if not (found := compression_of(stream.head)):
                    break
                compression = found
                stream = _Rewound(_WholeReads(stack.enter_context(decompressing(stream, found))))
            else:
                raise FormatError(f"{name}: compressed {_MAX_LAYERS} times or more; unpack it")
            while chunk := stream.read(size):
                yield chunk
    except (LMError, MemoryError):
        raise
    except Exception as error:  # each decompressor has an error class of its own
        if not compression or (isinstance(error, OSError) and error.errno):
            raise
        fault = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
        raise FormatError(f"{name}: the {compression} data {fault}; fetch the file again") from None


class _Joined:
    """Pieces of bytes, none of them empty, as a stream."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece = pieces, io.BytesIO()

    def read(self, size: int) -> bytes:
        if chunk := self._piece.read(size):
            return chunk
        self._piece = io.BytesIO(next(self._pieces, b""))
        return self._piece.read(size)


class _WholeReads:
    """Hides a decompressor's `read1`, whose pieces are too small to be worth a kernel call."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self.read = stream.read


def check_sources(sources: Iterable[StrPath], encoding: str | None = None) -> None:
    """Refuse now, before long work, an input that is missing or an encoding that is unknown."""
    if encoding is not None:
        checked_encoding(encoding)
    for source in sources:
        try:
            if source != "-" and stat.S_ISDIR(as_path(source).stat().st_mode):
                raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        except OSError as error:
            raise file_error("read", source, error) from None


def may_wait(sources: Iterable[StrPath]) -> bool:
    """Whether any is a pipe or a terminal, whose writer may wait for each answer."""
    return not all(os.path.isfile("/dev/stdin" if source == "-" else source) for source in sources)
