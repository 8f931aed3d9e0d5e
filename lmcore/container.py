"""The file that holds named arrays: mapped, checksummed, and written whole or not at all.

    magic (8) | format version (4) | header size (4) | checksum (8) | JSON header | arrays

docs/model-file.md gives the details.
"""

from __future__ import annotations

import itertools
import json
import math
import mmap
import os
import struct
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from lmcore import progress
from lmcore.arrays import CACHE_LINE, Array
from lmcore.errors import FileError, FormatError, InputError, file_error
from lmcore.mapping import HUGE_PAGE, drop_pages, map_whole, mapping_of
from lmcore.output import StrPath, as_path, atomic_write
from lmcore.spill.tape import Column, Tape

__all__ = ["MAGIC", "Container", "map_file", "read_container", "write_container"]

MAGIC = b"\x89LMCORE\n"
VERSION = 1

_PIECE = 4 * HUGE_PAGE
_PREFIX = struct.Struct("<8sIIQ")
_DTYPES = {"|b1", "|u1", "|i1", *(f"<{kind}{size}" for kind in "uif" for size in (2, 4, 8))}


@dataclass(frozen=True)
class Container:
    meta: dict[str, Any]
    arrays: dict[str, Array]  # read-only, each starting on a cache line
    checksum: int  # of the header, which holds those of the arrays: it identifies the content
    size: int


def _pieces(column: Column, in_passing: bool) -> Iterator[Any]:
    """Its bytes, and their padding."""
    if isinstance(column, Tape) and not column.is_one_array:
        step = max(1, _PIECE * len(column) // column.nbytes)
        yield from (_bytes_of(column[row : row + step]) for row in range(0, len(column), step))
    else:
        array = column[:] if isinstance(column, Tape) else column
        yield from _passing(_bytes_of(array), mapping_of(array) if in_passing else None)
    yield bytes(_padding(column.nbytes))


def _passing(content: memoryview, mapped: mmap.mmap | None) -> Iterator[memoryview]:
    """With the file that the content lies in: in pieces, which do not stay resident."""
    if mapped is None:
        yield content
        return
    for start in range(0, len(content), _PIECE):
        yield content[start : start + _PIECE]
        drop_pages(mapped)


def _digest(pieces: Iterable[Any]) -> str:
    digest = xxhash.xxh3_64()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def _bytes_of(array: Array) -> Any:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _padding(size: int) -> int:
    return -size % CACHE_LINE


def write_container(
    path: StrPath,
    kind: str,
    meta: Mapping[str, Any],
    arrays: Mapping[str, Column],
    *,
    in_passing: bool = False,
) -> int:
    """Write `arrays` and the JSON values in `meta`; `kind` says what they are, as a noun.

    Returns the checksum that identifies the content. `in_passing` is as for `read_container`.
    """
    entries, offset = [], 0
    for name, array in arrays.items():
        if array.dtype.str not in _DTYPES:
            raise InputError(f"array {name!r} has dtype {array.dtype}; only numbers can be saved")
        place = {"name": name, "dtype": array.dtype.str, "shape": array.shape, "offset": offset}
        entries.append({**place, "xxh3": _digest(_pieces(array, in_passing))})
        offset += array.nbytes + _padding(array.nbytes)
    header = json.dumps({"kind": kind, "meta": meta, "arrays": entries, "bytes": offset}).encode()
    header += b" " * _padding(_PREFIX.size + len(header))
    checksum = xxhash.xxh3_64_intdigest(header)
    body = (piece for array in arrays.values() for piece in _pieces(array, in_passing))
    parts = itertools.chain([_PREFIX.pack(MAGIC, VERSION, len(header), checksum), header], body)
    with atomic_write(path) as file, progress.task(f"Writing {path}", offset) as advance:
        for piece in _in_huge_pages(parts):
            advance(file.write(piece))
    return checksum


def _in_huge_pages(parts: Iterable[Any]) -> Iterator[Any]:
    """The same bytes in whole huge pages: Linux then caches them, and later maps them, as such."""
    page = bytearray()
    for whole in parts:
        part = memoryview(whole)
        while part:
            if page or len(part) < HUGE_PAGE:
                taken = HUGE_PAGE - len(page)
                page += part[:taken]
                if len(page) == HUGE_PAGE:
                    yield page
                    page = bytearray()
            else:
                taken = min(len(part) // HUGE_PAGE, 32) * HUGE_PAGE
                yield part[:taken]
            part = part[taken:]
    yield page


def _open_replaceable(path: str, flags: int) -> int:
    """Windows lets a mapped file give up its name only if it was opened to allow that."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        share_all = 7  # reading, writing and deleting
        handle = _winapi.CreateFile(
            os.fspath(path), _winapi.GENERIC_READ, share_all, 0, _winapi.OPEN_EXISTING, 0, 0
        )
        return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)
    return os.open(path, flags)


def map_file(path: StrPath) -> mmap.mmap:
    """Map a whole file for reading, in huge pages where the system can."""
    try:
        with open(as_path(path), "rb", opener=_open_replaceable) as file:
            if os.fstat(file.fileno()).st_size == 0:
                raise FormatError(
                    f"{path}: the file is empty, or is a pipe, which cannot be mapped"
                )
            return map_whole(file.fileno())
    except FileError:
        raise
    except OSError as error:
        raise file_error("read", path, error) from None


def read_container(
    path: StrPath, kind: str, *, lazy: bool = False, in_passing: bool = False
) -> Container:
    """Map a file of this kind and verify all of it, or with `lazy` its header alone.

    With `in_passing`, what is read of a mapped file does not add to the resident size.
    """
    mapped = map_file(path)
    header, checksum, body = _read_header(path, mapped)
    try:
        if header["kind"] != kind:
            raise FormatError(f"{path}: this is a {header['kind']}, but a {kind} is needed here")
        if len(mapped) != (expected := body + header["bytes"]):
            fault = "is cut short" if len(mapped) < expected else "has bytes after its end"
            raise _damaged(path, f"it {fault}: {len(mapped):,} bytes, not {expected:,}")
        arrays = {
            e["name"]: _map_array(path, mapped, body, e, lazy, in_passing) for e in header["arrays"]
        }
        return Container(dict(header["meta"]), arrays, checksum, len(mapped))
    except FormatError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise _damaged(path, f"its header makes no sense ({error!r})") from None


def _damaged(path: StrPath, how: str) -> FormatError:
    return FormatError(f"{path}: the file is damaged: {how}; copy or build it again")


def _read_header(path: StrPath, mapped: mmap.mmap) -> tuple[Any, int, int]:
    if not MAGIC.startswith(mapped[: len(MAGIC)]):
        raise FormatError(f"{path}: this is not a file that lmcore wrote")
    if len(mapped) < _PREFIX.size:
        raise _damaged(path, "it is cut short inside its header")
    _, version, size, checksum = _PREFIX.unpack_from(mapped)
    if version != VERSION:
        raise FormatError(
            f"{path}: the file has format version {version}, and this lmcore reads version "
            f"{VERSION}; upgrade lmcore, unless the file is damaged"
        )
    body = _PREFIX.size + size
    if len(mapped) < body:
        raise _damaged(path, "it is cut short inside its header")
    header = mapped[_PREFIX.size : body]
    if xxhash.xxh3_64_intdigest(header) != checksum:
        raise _damaged(path, "its header fails its checksum")
    try:
        return json.loads(header), checksum, body
    except (ValueError, RecursionError):
        raise _damaged(path, "its header is not JSON") from None


def _map_array(
    path: StrPath, mapped: mmap.mmap, body: int, entry: Any, lazy: bool, in_passing: bool
) -> Array:
    start = body + entry["offset"]
    if entry["dtype"] not in _DTYPES or start % CACHE_LINE or min(entry["shape"], default=0) < 0:
        raise ValueError(entry["name"])
    array = np.frombuffer(mapped, entry["dtype"], math.prod(entry["shape"]), start)
    content = memoryview(mapped)[start : start + array.nbytes + _padding(array.nbytes)]
    if not lazy and _digest(_passing(content, mapped if in_passing else None)) != entry["xxh3"]:
        raise _damaged(path, f"the array {entry['name']!r} fails its checksum")
    return array.reshape(entry["shape"])
