"""Compressed streams: told by content when read, and by the name's ending when written."""

from __future__ import annotations

import contextlib
import importlib
import io
import re
import sys
from collections.abc import Callable
from typing import Any, BinaryIO

MAGIC_SIZE = 10
_STEP = 1 << 16

_MAGIC = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_MODULES = {
    "gzip": "gzip",
    "bzip2": "bz2",
    "xz": "lzma",
    "zstd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
}
SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd", ".zstd": "zstd"}


def compression_of(head: bytes) -> str | None:
    """The compression that a stream's first `MAGIC_SIZE` bytes announce."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


class _Streams(io.RawIOBase):
    """bzip2 or xz streams, end to end. The library's own readers take a damaged later stream, or
    xz's padding, for the end of the file."""

    def __init__(self, stream: Any, new_decompressor: Callable[[], Any]) -> None:
        self._stream, self._new = stream, new_decompressor
        self._current = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self._current.eof:
                packed = self._current.unused_data
                while not (packed := packed.lstrip(b"\0")):
                    if not (packed := self._stream.read(_STEP)):
                        return 0
                self._current = self._new()
            elif self._current.needs_input and not (packed := self._stream.read(_STEP)):
                raise EOFError
            if content := self._current.decompress(packed, len(buffer)):
                buffer[: len(content)] = content
                return len(content)


def decompressing(stream: Any, compression: str) -> io.BufferedIOBase:
    module = importlib.import_module(_MODULES[compression])
    if compression == "bzip2":
        return io.BufferedReader(_Streams(stream, module.BZ2Decompressor))
    if compression == "xz":
        return io.BufferedReader(
            _Streams(stream, lambda: module.LZMADecompressor(module.FORMAT_XZ))
        )
    if compression == "zstd":  # dumps are often made with --long=31
        return module.open(stream, "rb", options={module.DecompressionParameter.window_log_max: 31})
    return module.open(stream, "rb")


def compressing(file: BinaryIO, suffix: str) -> contextlib.AbstractContextManager[Any]:
    """A writer that compresses as `suffix` says, or not at all, and leaves `file` open."""
    compression = SUFFIXES.get(suffix.lower())
    if compression is None:
        return contextlib.nullcontext(file)
    module = importlib.import_module(_MODULES[compression])
    writer: contextlib.AbstractContextManager[Any]
    if compression == "gzip":  # no name and no time, so equal content gives equal bytes
        writer = module.GzipFile("", "wb", 4, file, mtime=0)
    else:
        writer = module.open(file, "wb")
    return writer
