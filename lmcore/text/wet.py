"""Common Crawl's WET files: WARC records, each with the plain text of a web page.

A file that is cut short, or whose lengths are wrong, is an error that gives the record. A page's
bytes that are not UTF-8 are read as U+FFFD, with a warning.
"""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lmcore.errors import FormatError, counted, require, warn
from lmcore.text.formats import unreadable
from lmcore.text.reader import BLOCK_SIZE, MAX_LINE
from lmcore.text.source import Source, name_of, read_chunks

_MAX_HEADER = 1 << 20
_RAW_TYPES = {"response", "resource"}

# Without a handler, warcio's remark on each address that has a space goes raw to the terminal.
logging.getLogger("warcio").addHandler(logging.NullHandler())


class Page(NamedTuple):
    url: str
    date: str
    id: str
    language: str  # the crawl's guess, such as "eng" or "zho,eng"; empty before August 2018
    text: bytes  # UTF-8, without its last line end


def read_pages(
    source: Source, *, size: int = BLOCK_SIZE, activity: str | None = None, name: str | None = None
) -> Iterator[list[Page]]:
    """Yield the pages of a WET file, about `size` bytes of them at a time."""
    name = name or name_of(source)
    return pages_of(read_chunks(source, size, activity, name), name, size)


def pages_of(chunks: Iterator[bytes], name: str, size: int) -> Iterator[list[Page]]:
    """`read_pages`, for content that is being read already."""
    pages: list[Page] = []
    held = mended = total = 0
    has_raw_pages = False
    for record, content in _Records(chunks, name):
        has_raw_pages = has_raw_pages or record.rec_type in _RAW_TYPES
        if record.rec_type != "conversion":
            continue
        text = content if content.isascii() else content.decode("utf-8", "replace").encode()
        mended, total = mended + (text != content), total + 1
        headers = {key.lower(): value for key, value in record.rec_headers.headers}
        pages.append(
            Page(
                url=headers.get("warc-target-uri", ""),
                date=headers.get("warc-date", ""),
                id=headers.get("warc-record-id", ""),
                language=headers.get("warc-identified-content-language", ""),
                text=text.removesuffix(b"\n"),
            )
        )
        held += record.rec_headers.total_len + len(text)
        if held >= size:
            yield pages
            pages, held = [], 0
    if pages:
        yield pages
    if has_raw_pages and not total:
        raise FormatError(f"{name}: {unreadable('warc')}")
    if mended:
        warn(f"{name}: bytes that are not UTF-8 were read as U+FFFD in {counted(mended, 'page')}")


def pages_as_json(pages: Iterable[Page]) -> bytes:
    """A block of JSON Lines, with an object for each page."""
    records = (page._asdict() | {"text": page.text.decode()} for page in pages)
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records).encode()


class _Joined(io.RawIOBase):
    """Chunks as one stream."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


class _Records:
    """Each record as warcio parses it, and its content.

    warcio's own iterator takes a cut file for a whole one, and reads on after a wrong length.
    """

    def __init__(self, chunks: Iterator[bytes], name: str) -> None:
        self._warcio = require("warcio.recordloader", "warc")
        self._stream, self._name = io.BufferedReader(_Joined(chunks), 1 << 16), name
        self._number, self._header_room = 0, _MAX_HEADER

    def __iter__(self) -> Iterator[tuple[Any, bytes]]:
        loader = self._warcio.ArcWarcRecordLoader()
        while first_line := self._next_start():
            try:
                record = loader.parse_record_stream(self, first_line, "warc", no_record_parse=True)
            except self._warcio.ArchiveLoadFailed:
                raise self._damaged("does not start with a WARC version") from None
            if not (record.rec_headers.get_header("Content-Length") or "").isdecimal():
                raise self._damaged("has no Content-Length")
            types = sum(key.lower() == "warc-type" for key, _ in record.rec_headers.headers)
            if types != 1:  # with two, a header was cut short and ran into the next record's
                raise self._damaged("has two WARC-Types" if types else "has no WARC-Type")
            if record.length > MAX_LINE:
                raise self._damaged(f"is longer than {MAX_LINE:,} bytes")
            content = self._stream.read(record.length)
            if len(content) < record.length:
                raise self._cut()
            if self._stream.readline(_MAX_HEADER).strip():
                raise self._damaged("does not end where its Content-Length says")
            yield record, content
        if self._number == 1:  # even a file of no pages has a record that describes it
            raise self._cut()

    def readline(self) -> bytes:
        """The next line of a header, for warcio."""
        line = self._stream.readline(self._header_room)
        self._header_room -= len(line)
        if not line.endswith(b"\n"):
            raise self._cut() if self._header_room else self._damaged("has an endless header")
        return line

    def _next_start(self) -> bytes:
        self._number, self._header_room = self._number + 1, _MAX_HEADER
        while (line := self._stream.readline(_MAX_HEADER)).isspace():
            pass
        if line and b"WARC/1.0".startswith(line[:7]) and not line.endswith(b"\n"):
            raise self._cut()
        return line

    def _cut(self) -> FormatError:
        return FormatError(
            f"{self._name}: the WET file is cut short in record {self._number:,}; fetch it again"
        )

    def _damaged(self, fault: str) -> FormatError:
        return FormatError(
            f"{self._name}: the WET file is damaged: record {self._number:,} {fault}; "
            "fetch it again"
        )
