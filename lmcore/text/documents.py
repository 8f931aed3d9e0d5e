"""The documents in a file of any format that lmcore reads: lines, records or pages.

With no field named, Parquet is an error, a page of WET is a document, and other records are read as
plain text; the last two get a warning. With one, plain text and tables are errors. A dot in it
leads into an object or a struct, but a top-level key of that very spelling wins. Parquet from a
pipe, or compressed as a whole, is first copied to a temporary file.
"""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FileError, FormatError, file_error, shown, warn
from lmcore.text.decoding import decoded
from lmcore.text.formats import binary_format, recognise, unreadable
from lmcore.text.reader import BLOCK_SIZE, blocks_of, count_lines
from lmcore.text.source import Source, name_of, read_chunks

_WET_FIELD = "text"


class Documents(NamedTuple):
    """Documents one after another."""

    text: bytes | Array  # whole lines, each ending in LF
    lines: Array  # int64: how many of them each document has


def read_documents(
    source: Source,
    field: str | None = None,
    encoding: str | None = None,
    *,
    size: int = BLOCK_SIZE,
    activity: str | None = None,
    name: str | None = None,
) -> Iterator[Documents]:
    """Yield a file's documents in order, about `size` bytes of them at a time.

    With a `field`, a document is that field of a JSON Lines record or a Parquet row. Without one it
    is a line, and a file that looks like records gets a warning. In a WET file it is a page.
    """
    name = name or name_of(source)
    with contextlib.closing(read_chunks(source, size, activity, name)) as rest:
        head = next(rest, b"")
        chunks, kind = itertools.chain([head], rest), binary_format(head, name)
        if kind == "parquet":
            if field is None:
                raise FormatError(f"{name}: this is a Parquet file; name its column with --field")
            if _is_parquet_file(source):
                rest.close()
                yield from _rows(source, name, field, size, activity)
            else:
                yield from _rows_of_stream(chunks, name, field, size)
        elif kind == "wet":
            yield from _pages(chunks, name, field, size)
        else:
            yield from _lines(decoded(chunks, name, encoding), name, field)


def _lines(text: Iterator[bytes], name: str, field: str | None) -> Iterator[Documents]:
    head = next(text, b"")
    kind = recognise(head, name) if head else "text"
    blocks = blocks_of(itertools.chain([head], text), name)
    if field is not None:
        if kind not in ("jsonl", "text"):
            raise FormatError(f"{name}: {unreadable(kind)}")
        yield from _records(blocks, name, field, looks_plain=kind == "text")
        return
    if kind == "jsonl":
        warn(f"{name}: this looks like JSON Lines; give --field NAME, or whole lines are the text")
    elif kind != "text":
        warn(f"{name}: {unreadable(kind)}; for now, whole lines are the text")
    for block in blocks:
        yield Documents(block, np.ones(count_lines(block), np.int64))


def _records(
    blocks: Iterator[bytes], name: str, field: str, looks_plain: bool
) -> Iterator[Documents]:
    from lmcore.text.json_lines import scan_json

    done = 0
    for block in blocks:
        records = scan_json(block, field)
        for row, fault in records.faults.items():
            remedy = ", so leave --field out for plain text" if looks_plain and not done else ""
            raise FormatError(f"{name}:{done + row + 1}: {fault}{remedy}")
        done += len(records.lines)
        if len(records.text):
            yield Documents(records.text, records.lines[records.lines > 0])


def _is_parquet_file(source: Source) -> bool:
    """Whether it can be read in place, from its footer."""
    if source != "-" and isinstance(source, str | os.PathLike) and os.path.isfile(source):
        with contextlib.suppress(OSError), open(source, "rb") as file:
            return file.read(4) == b"PAR1"
    return False


def _rows(
    source: Source, name: str, field: str, size: int, activity: str | None
) -> Iterator[Documents]:
    from lmcore.text.parquet import ParquetReader

    done = 0
    with ParquetReader(source, name) as reader:
        column = reader.check_field(field)[0]
        for batch in reader.batches(size, [column], activity):
            text, lines, faults = reader.texts(batch, field)
            for row, fault in faults.items():
                raise FormatError(f"{name}: row {done + row + 1}: {fault}; drop or fill such rows")
            done += len(lines)
            yield Documents(text, lines)


def _rows_of_stream(
    chunks: Iterator[bytes], name: str, field: str, size: int
) -> Iterator[Documents]:
    """Parquet is read from its end, so a pipe's content is first copied to a temporary file."""
    import tempfile

    with contextlib.ExitStack() as stack:
        try:
            copy = stack.enter_context(tempfile.TemporaryFile())
            copy.writelines(chunks)
            copy.flush()
        except FileError:
            raise
        except OSError as error:
            raise file_error("make a temporary copy of", name, error) from None
        yield from _rows(copy, name, field, size, None)


def _pages(chunks: Iterator[bytes], name: str, field: str | None, size: int) -> Iterator[Documents]:
    from lmcore.text.wet import pages_of

    if field is None:
        warn(
            f"{name}: this is a WET (WARC) file, so each page is read as a document, without its "
            f"headers; give --field {_WET_FIELD} to say that you mean this"
        )
    elif field != _WET_FIELD:
        raise FormatError(f"{name}: a WET file has no {shown(field)}; give --field {_WET_FIELD}")
    for pages in pages_of(chunks, name, size):
        lines = np.array([page.text.count(b"\n") + 1 for page in pages], np.int64)
        yield Documents(b"\n".join([*(page.text for page in pages), b""]), lines)
