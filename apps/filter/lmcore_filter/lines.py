"""Formats with a record a line: plain text and JSON Lines."""

from __future__ import annotations

import contextlib
import json
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import shown
from lmcore.kernel import Kernels
from lmcore.output import atomic_write
from lmcore.text import words
from lmcore.text.reader import read_blocks
from lmcore_filter import layout as at
from lmcore_filter.records import Documents
from lmcore_filter.settings import Reading, Shard

kernels = Kernels("lmcore_filter.kernels")
json_kernels = Kernels("lmcore_filter.json_kernels")

CHUNK_SIZE = 1 << 20

_GZIP_HEADER, _DEFLATE_END, _GZIP_LEVEL = b"\x1f\x8b\x08\0\0\0\0\0\0\xff", b"\x03\0", 4
_JSON_KINDS = {
    dict: "an object",
    list: "an array",
    str: "a string",
    bool: "true or false",
    type(None): "null",
}


class TextLines:
    """Each line is a document. Its perplexity and a tab go before it."""

    _value = "%r\t\n"

    def __init__(self, shard: Shard, reading: Reading, score_field: str | None) -> None:
        self._shard, self._reading, self._score_field = shard, reading, score_field
        self._is_gzip = shard.name.lower().endswith(".gz")

    def chunks(self) -> Generator[tuple[int, Array], None, None]:
        path, encoding = self._shard.path, self._reading.encoding
        for block in read_blocks(path, encoding, size=CHUNK_SIZE, activity="Reading"):
            text = words.padded(block)
            yield words.kernels.count_lines(text, len(block)), text

    def parse(self, count: int, chunk: Array) -> Documents:
        text, records = chunk[: -words.PADDING], np.zeros((count, at.WIDTH), np.int64)
        records[:, at.END] = np.flatnonzero(text == ord("\n")) + 1
        records[1:, [at.START, at.CUT, at.RESUME]] = records[:-1, at.END, None]
        lines, has_score = np.ones(count, np.int64), np.zeros(count, bool)
        return Documents(text, lines, {}, has_score, (chunk, records))

    def select(
        self, documents: Documents, chosen: Array, scores: Array | None
    ) -> tuple[Array, bytes | None]:
        text, records = documents.records[0], documents.records[1][chosen]
        if scores is None:
            records[:, at.CUT] = records[:, at.RESUME] = records[:, at.START]
            label, values = b"", b"\n" * len(records)
        else:
            label = self._label()
            values = (self._value * len(records) % tuple(scores[chosen].tolist())).encode()
        out = np.empty(len(text) + len(values) + len(label) * len(records), np.uint8)
        added = np.frombuffer(label, np.uint8), len(label), np.frombuffer(values, np.uint8)
        out = out[: kernels.splice(text, records, len(records), *added, out)]
        return out, _deflated(out) if self._is_gzip else None

    @contextlib.contextmanager
    def writer(self, path: Path, scored: bool) -> Iterator[Callable[[Any], object]]:
        """Chunks are deflated apart, so that threads share the work, into one gzip member."""
        checksum = size = 0

        def write_deflated(piece: tuple[Array, bytes]) -> None:
            nonlocal checksum, size
            checksum, size = zlib.crc32(piece[0].data, checksum), size + len(piece[0])
            file.write(piece[1])

        with atomic_write(path, compress=not self._is_gzip) as file:
            if self._is_gzip:
                file.write(_GZIP_HEADER)
                yield write_deflated
                file.write(_DEFLATE_END + struct.pack("<II", checksum, size & 0xFFFFFFFF))
            else:
                yield lambda piece: file.write(piece[0].data)

    def place(self, record: int) -> str:
        return f"{self._shard.label}:{record + 1}"

    def _label(self) -> bytes:
        return b""


class JsonLines(TextLines):
    """Each line that is not blank is an object. Its perplexity becomes its last member."""

    _value = "%r\n"

    def parse(self, count: int, chunk: Array) -> Documents:
        field, score_field = self._reading.field.encode(), (self._score_field or "").encode()
        names = np.frombuffer(field + score_field, np.uint8)
        sizes = len(field), -1 if self._score_field is None else len(score_field)
        closers, out = np.empty_like(chunk), np.empty_like(chunk)
        records = np.zeros((count, at.WIDTH), np.int64)
        size = json_kernels.scan(chunk, count, names, *sizes, closers, out, records)
        faults = {
            row: self._fault(chunk[records[row, at.START] : records[row, at.END] - 1].tobytes())
            for row in np.flatnonzero(records[:, at.IS_BAD]).tolist()
        }
        has_score = records[:, at.CUT] != records[:, at.RESUME]
        return Documents(out[:size], records[:, at.LINES], faults, has_score, (chunk, records))

    def _label(self) -> bytes:
        return f",{json.dumps(self._score_field)}:".encode()

    def _fault(self, line: bytes) -> str:
        field = self._reading.field
        try:
            record = json.loads(line.decode(), parse_int=float)
        except UnicodeDecodeError as error:
            return f"byte {error.start + 1} is not UTF-8; name the code page with --encoding"
        except json.JSONDecodeError as error:
            cause = f"{error.msg.removesuffix(' at')} at column {error.colno}"
            return f"this is not JSON ({cause}); each line must be one whole object"
        except RecursionError:
            return f"this is no JSON object with a string in {shown(field)}"
        if not isinstance(record, dict):
            return f"this is {_kind(record)}; each line must be one JSON object"
        if field not in record:
            return missing_field(field, list(record))
        return f"{shown(field)} is {_kind(record[field])}, not a string"


def missing_field(field: str, names: list[str]) -> str:
    listed = ", ".join(shown(name, 30) for name in names[:8]) + ", ..." * (len(names) > 8)
    return f"there is no field {shown(field)}" + f"; choose from {listed} with --field" * bool(
        names
    )


def _kind(value: object) -> str:
    return _JSON_KINDS.get(type(value), "a number")


def _deflated(content: Array) -> bytes:
    deflater = zlib.compressobj(_GZIP_LEVEL, wbits=-zlib.MAX_WBITS)
    return deflater.compress(content.data) + deflater.flush(zlib.Z_SYNC_FLUSH)
