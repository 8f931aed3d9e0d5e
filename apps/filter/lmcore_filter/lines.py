"""Formats with a record a line: plain text and JSON Lines.

JSON is read as `json.loads` reads it: NaN, Infinity and lone surrogates pass, and the last of two
equal keys stands. Output has line feeds and no BOM, and is UTF-8 if the input was recoded.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.text import MAX_LINE, Documents, JsonRecords, scan_json
from lmcore_filter.languages import as_labels
from lmcore_filter.records import Chunk, Columns, Labels, Records, Selection
from lmcore_filter.settings import Reading

kernels = Kernels("lmcore_filter.kernels")


class _Lines(NamedTuple):
    source: Array
    starts: Array
    ends: Array  # after the line feeds


class TextLines:
    """Each line is a document. Each added value, and a tab, goes before it."""

    name, joins_chunks = "text", True

    def parse(self, chunks: Sequence[Chunk]) -> Records:
        text = np.frombuffer(b"".join([chunk.content for chunk in chunks]), np.uint8)
        ends = np.flatnonzero(text == ord("\n")) + 1
        starts = np.append(0, ends)[:-1]
        faults, lines = _too_long(chunks), np.ones(len(ends), np.int64)
        lines[list(faults)] = 0
        documents = Documents(np.delete(text, starts[list(faults)]) if faults else text, lines)
        return Records(documents, faults, None, _Lines(text, starts, ends))

    def select(
        self, records: Records, chosen: Array, columns: Columns, counts: Sequence[int]
    ) -> Selection:
        rows, lines = np.flatnonzero(chosen), records.content
        values, new = _spelled("%s\t" * len(columns) + "\n", columns, rows, str)
        old = np.broadcast_to(lines.starts[rows, None, None], (len(rows), 1, 2))
        return Selection(_edited(lines, rows, old, values, new.reshape(-1, 1, 2), counts), {})


class JsonLines:
    """Each line that is not blank is an object. Added fields become its last members."""

    name, joins_chunks = "jsonl", True

    def __init__(
        self, reading: Reading, added: Sequence[str], as_label: Callable[[str], str] = str
    ) -> None:
        """`as_label` makes a language's label of the value in its field."""
        self._field, self._language_field = reading.field, reading.language_field
        self._as_label = as_label
        language = [] if self._language_field is None else [self._language_field]
        self._others = [*added, *language]

    def parse(self, chunks: Sequence[Chunk]) -> Records:
        block = b"".join([chunk.content for chunk in chunks])
        found = scan_json(block, self._field, self._others)
        faults = dict(sorted((found.faults | _too_long(chunks)).items()))
        languages = None if self._language_field is None else self._languages(block, found)
        return Records(Documents(found.text, found.lines), faults, languages, found)

    def select(
        self, records: Records, chosen: Array, columns: Columns, counts: Sequence[int]
    ) -> Selection:
        """A field that a record has already gets its new value in the old one's place."""
        rows, found = np.flatnonzero(chosen), records.content
        keys = [f",{json.dumps(name)}:" for name in columns]
        template = "".join(key.replace("%", "%%") + "%s\n" for key in keys)
        values, new = _spelled(template, columns, rows, _json_string, "null")
        new = new.reshape(len(rows), len(keys), 2)
        old = found.spans[rows, : len(keys)]
        is_there = old[..., 1] > 0
        old = np.where(is_there[..., None], old, found.closes[rows, None, None])
        new[..., 0] += is_there * np.array(list(map(len, keys)), np.int64)
        if len(keys) > 1:
            order = np.argsort(old[..., :1], axis=1, kind="stable")
            old, new = (np.take_along_axis(spans, order, axis=1) for spans in (old, new))
        lines = _Lines(found.source, found.starts, found.ends)
        parts = _edited(lines, rows, old, values, new, counts)
        return Selection(parts, dict(zip(columns, is_there.T, strict=True)))

    def _languages(self, block: bytes, found: JsonRecords) -> Array:
        """A value that is no string is no language."""
        values = [block[start:end] for start, end in found.spans[:, -1].tolist()]
        labels = {
            value: self._as_label(json.loads(value, strict=False)).encode("utf-8", "replace")
            for value in set(values)
            if value.startswith(b'"')
        }
        return as_labels(labels.get(value, b"") for value in values)


def _json_string(label: str) -> str:
    return json.dumps(label or None)


def _spelled(
    template: str, columns: Columns, rows: Array, spell: Callable[[str], str], no_score: str = "nan"
) -> tuple[Array, Array]:
    """The template filled in for each row, and the span of each line of that."""
    cells = np.empty((len(rows), len(columns)), object)
    for place, column in enumerate(columns.values()):
        if isinstance(column, Labels):
            cells[:, place] = np.array(list(map(spell, column.names)), object)[column.codes[rows]]
        else:
            cells[:, place] = column[rows]
            cells[np.isnan(column[rows]), place] = no_score
    values = np.frombuffer(
        (template * len(rows) % tuple(cells.ravel().tolist())).encode(), np.uint8
    )
    ends = np.flatnonzero(values == ord("\n"))
    return values, np.stack([np.append(0, ends + 1)[:-1], ends], axis=1)


def _edited(
    lines: _Lines, rows: Array, old: Array, values: Array, new: Array, counts: Sequence[int]
) -> list[memoryview]:
    """These lines, with spans `new[row, edit]` of the values in place of spans `old[row, edit]`.

    A line's edits are in order. The result is cut into chunks that had `counts` lines.
    """
    spans = np.empty((len(rows), 2 * old.shape[1] + 1, 2), np.int64)
    kept = spans[:, ::2]
    kept[:, 0, 0], kept[:, 1:, 0] = lines.starts[rows], old[..., 1]
    kept[:, :-1, 1], kept[:, -1, 1] = old[..., 0], lines.ends[rows]
    spans[:, 1::2] = new
    offsets = np.append(0, np.cumsum(spans[..., 1] - spans[..., 0]))[:: spans.shape[1]]
    out = np.empty(offsets[-1], np.uint8)
    kernels.interleave(lines.source, values, spans, len(rows), spans.shape[1], out)
    edges = offsets[np.searchsorted(rows, np.cumsum([0, *counts], dtype=np.int64))].tolist()
    return [out.data[start:end] for start, end in itertools.pairwise(edges)]


def _too_long(chunks: Sequence[Chunk]) -> dict[int, str]:
    faults, first = {}, 0
    for chunk in chunks:
        for row in chunk.too_long:
            faults[first + row] = f"the line is longer than {MAX_LINE:,} bytes; split it"
        first += chunk.records
    return faults
