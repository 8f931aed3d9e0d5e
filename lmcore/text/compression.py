"""Compressed streams: told by content when read, and by the name's ending when written."""

from __future__ import annotations

import contextlib
import importlib
import io
import re
import sys
from typing import Any, BinaryIO

MAGIC_SIZE = 10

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


def decompressing(stream: Any, compression: str) -> io.BufferedIOBase:
    opened: io.BufferedIOBase = importlib.import_module(_MODULES[compression]).open(stream, "rb")
    return opened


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
