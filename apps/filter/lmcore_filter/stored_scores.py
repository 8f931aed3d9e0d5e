"""The scores that a first pass stores, so that percentiles can be found and applied.

They take 8 bytes a document, or 32 with languages.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FileError, LMError, file_error
from lmcore_filter.folder import Folder
from lmcore_filter.languages import LABEL, Languages
from lmcore_filter.percentiles import ScoreChunks

_ROWS_AT_ONCE = 1 << 18
_SPOOLED = np.dtype([("score", "<f8"), ("group", "<u2")])


class Span(NamedTuple):
    """Where a shard's rows are. It has one for each record, with NaN if that has no score."""

    name: str  # of a file, below the output folder
    first: int
    rows: int


def row_type(by_language: bool) -> np.dtype[np.void]:
    return np.dtype([("score", "<f8"), *([("language", LABEL)] if by_language else [])])


def as_rows(scores: Array, languages: Languages) -> Array:
    rows = np.empty(len(scores), row_type(languages.labels is not None))
    rows["score"] = scores
    if languages.labels is not None:
        rows["language"] = languages.labels
    return rows


def from_rows(rows: Array) -> tuple[Array, Languages]:
    labels = rows["language"] if "language" in (rows.dtype.names or ()) else None
    return np.ascontiguousarray(rows["score"]), Languages(labels, len(rows))


class ScoreReader:
    """For use in a `with`. It keeps the last file open, which the next span is likely to be in."""

    def __init__(self, folder: Folder, by_language: bool) -> None:
        self._folder, self._row = folder, row_type(by_language)
        self._name = ""
        self._file: BinaryIO | None = None

    def __enter__(self) -> ScoreReader:
        return self

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            self._file.close()

    def read(self, span: Span) -> Array:
        path = self._folder.file(span.name)
        if self._file is None or span.name != self._name:
            self.__exit__()
            self._name, self._file = span.name, self._folder.storage.open(path, path)
        self._file.seek(span.first * self._row.itemsize)
        content = self._file.read(span.rows * self._row.itemsize)
        if len(content) != span.rows * self._row.itemsize:
            raise FileError(f"{path} changed during the run; run the command again")
        return np.frombuffer(content, self._row)

    @contextlib.contextmanager
    def spooled(self, spans: Iterable[Span], groups: Mapping[str, int]) -> Iterator[ScoreChunks]:
        """The scores that there are, with their languages' numbers, in one local file."""
        place = self._folder.state() if self._folder.storage.is_local else tempfile.gettempdir()

        def chunks() -> Iterator[tuple[Array, Array]]:
            spool.seek(0)
            while content := spool.read(_ROWS_AT_ONCE * _SPOOLED.itemsize):
                rows = np.frombuffer(content, _SPOOLED)
                yield rows["score"], rows["group"]

        try:
            with tempfile.TemporaryFile(dir=place) as spool:
                for rows in self._joined(spans):
                    scores, languages = from_rows(rows[~np.isnan(rows["score"])])
                    numbers = np.array([groups.get(name, 0) for name in languages.names], np.uint16)
                    spool.write(
                        np.rec.fromarrays([scores, numbers[languages.codes]], _SPOOLED).data
                    )
                yield chunks
        except LMError:
            raise
        except OSError as error:
            raise file_error("write in", place, error) from None

    def _joined(self, spans: Iterable[Span]) -> Iterator[Array]:
        """The rows of long spans in parts, and those of short ones together."""
        waiting, count = [np.empty(0, self._row)], 0
        for name, first, rows in spans:
            for done in range(0, rows, _ROWS_AT_ONCE):
                waiting.append(self.read(Span(name, first + done, min(rows - done, _ROWS_AT_ONCE))))
                count += len(waiting[-1])
                if count >= _ROWS_AT_ONCE:
                    yield np.concatenate(waiting)
                    waiting, count = waiting[:1], 0
        yield np.concatenate(waiting)
