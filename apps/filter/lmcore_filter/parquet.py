"""Parquet files, read and written a batch of rows at a time."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.errors import FormatError, file_error, require, shown
from lmcore.output import atomic_write
from lmcore.text.reader import MAX_LINE
from lmcore_filter.lines import CHUNK_SIZE, kernels, missing_field
from lmcore_filter.records import Documents
from lmcore_filter.settings import Reading, Shard

_ROW_GROUP_SIZE = 1 << 25
_MOST_ROWS = 4096  # in a batch: repeated texts take far more room than the footer says
_ARROW_SCHEMA = b"ARROW:schema"
_TEXT_TYPES = {"string", "large_string", "string_view", "binary", "large_binary", "binary_view"}
_CODECS = {"UNCOMPRESSED": "NONE", "GZIP": "GZIP", "BROTLI": "BROTLI", "ZSTD": "ZSTD", "LZ4": "LZ4"}


class Parquet:
    """Each row is a document. Its perplexity becomes the last column, a float64."""

    def __init__(self, shard: Shard, reading: Reading, score_field: str | None) -> None:
        self._arrow, self._parquet = (require(m, "parquet") for m in ("pyarrow", "pyarrow.parquet"))
        self._shard, self._field, self._score_field = shard, reading.field, score_field
        self._time_unit = "ns"
        with self._opened() as file:
            leaves = list(file.schema)
            self._time_unit = self._unit_for([c.path for c in leaves if c.physical_type == "INT96"])
            self._options = _writing_options(file.metadata, leaves)
        with self._opened() as file:
            footer = {k: v for k, v in (file.metadata.metadata or {}).items() if k != _ARROW_SCHEMA}
            self._schema = file.schema_arrow.with_metadata(
                footer | (file.schema_arrow.metadata or {})
            )
            self._rows, names = file.metadata.num_rows, self._schema.names
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            self._size = sum(group.total_byte_size for group in groups)
        if self._field not in names:
            raise FormatError(f"{shard.label}: {missing_field(self._field, names)}")
        if names.count(self._field) > 1 or names.count(score_field) > 1:
            raise FormatError(f"{shard.label}: two columns have the same name; rename one")
        kind = self._schema.field(self._field).type
        plain = kind.value_type if self._arrow.types.is_dictionary(kind) else kind
        if str(plain) not in {*_TEXT_TYPES, "null"}:
            raise FormatError(
                f"{shard.label}: column {shown(self._field)} holds {shown(str(kind))}, not text; "
                "name another with --field"
            )

    def chunks(self) -> Generator[tuple[int, Any], None, None]:
        rows = min(max(CHUNK_SIZE * self._rows // max(self._size, 1), 1), _MOST_ROWS)
        bar = progress.task(f"Reading {self._shard.label}", self._rows)
        with self._opened() as file, bar as advance:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [group], use_threads=False):
                    batch.validate()
                    yield batch.num_rows, batch
                    advance(batch.num_rows)
                    self._rows -= batch.num_rows
            if self._rows:
                raise ValueError("its rows are not as many as its footer says")

    def parse(self, count: int, chunk: Any) -> Documents:
        with self._errors():
            column = chunk.column(self._field).cast(self._arrow.large_binary())
        present = column.is_valid().to_numpy(zero_copy_only=False)
        _, offsets, data = column.buffers()
        offsets = np.frombuffer(offsets, np.int64)[column.offset :][: count + 1]
        if offsets[-1] - offsets[0] > 2 * MAX_LINE:
            raise FormatError(f"{self._shard.label}: some texts are too long to score; split them")
        out, lines = np.empty(offsets[-1] - offsets[0] + count, np.uint8), np.zeros(count, np.int64)
        content = np.frombuffer(data or b"", np.uint8)
        size = kernels.join_texts(content, offsets, count, present.view(np.uint8), out, lines)
        nulls = np.flatnonzero(~present).tolist()
        faults = dict.fromkeys(nulls, f"{shown(self._field)} is null, not a string")
        has_score = np.full(count, self._score_field in self._schema.names)
        return Documents(out[:size], lines, faults, has_score, chunk)

    def select(self, documents: Documents, chosen: Array, scores: Array | None) -> Any:
        table = self._arrow.Table.from_batches([documents.records])
        table = table if scores is None else self._with_scores(table, scores)
        with self._errors():
            try:
                return table.filter(self._arrow.array(chosen))
            except self._arrow.ArrowNotImplementedError:  # as for string views
                return self._arrow.concat_tables([table[:0], *_runs(table, chosen)])

    @contextlib.contextmanager
    def writer(self, path: Path, scored: bool) -> Iterator[Callable[[Any], object]]:
        empty = self._arrow.Table.from_batches([], self._schema)
        schema = (self._with_scores(empty, np.empty(0)) if scored else empty).schema
        waiting: list[Any] = []
        size = 0
        # Merged, the dictionaries of several row groups could outgrow narrow indices.
        is_narrow = any(re.search(r"indices=u?int(8|16)", str(kind)) for kind in schema.types)

        def write(table: Any, last: bool = False) -> None:
            nonlocal size
            if table.num_rows:
                waiting.append(table)
                size += table.get_total_buffer_size()
            if waiting and (last or is_narrow or size >= _ROW_GROUP_SIZE):
                writer.write_table(self._arrow.concat_tables(waiting))
                waiting[:], size = [], 0

        with atomic_write(path) as file:
            try:
                with self._parquet.ParquetWriter(file, schema, **self._options) as writer:
                    yield write
                    write(empty, last=True)
            except self._arrow.ArrowException as error:
                raise self._damaged(error) from None

    def place(self, record: int) -> str:
        return f"{self._shard.label}: row {record + 1}"

    def _with_scores(self, table: Any, scores: Array) -> Any:
        name, column = self._score_field, self._arrow.array(scores)
        if name in table.column_names:
            return table.set_column(table.column_names.index(name), name, column)
        return table.append_column(name, column)

    def _unit_for(self, int96_columns: list[str]) -> str:
        """Nanoseconds, unless a date is outside the years 1677 to 2262, where they wrap round."""
        if int96_columns:
            with self._opened("ns") as fine, self._opened("us") as wide:
                batches = (file.iter_batches(columns=int96_columns) for file in (fine, wide))
                for nanos, micros in zip(*batches, strict=True):
                    nanos, micros = (self._arrow.Table.from_batches([b]) for b in (nanos, micros))
                    if not nanos.cast(micros.schema, safe=False).equals(micros):
                        return "us"
        return "ns"

    @contextlib.contextmanager
    def _opened(self, time_unit: str | None = None) -> Iterator[Any]:
        options = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
        with self._errors(), open(self._shard.path, "rb") as file:
            unit = time_unit or self._time_unit
            yield self._parquet.ParquetFile(file, coerce_int96_timestamp_unit=unit, **options)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError, ValueError) as error:
            if isinstance(error, OSError) and error.errno:
                raise file_error("read", self._shard.label, error) from None
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> FormatError:
        return FormatError(
            f"{self._shard.label}: the Parquet data cannot be used ({shown(str(error), 120)}); "
            "if it is damaged or cut short, fetch the file again"
        )


def _writing_options(metadata: Any, leaves: list[Any]) -> dict[str, Any]:
    """The codec of the largest column, and INT96 again if all the timestamps are such."""
    chunks = (
        map(metadata.row_group(0).column, range(len(leaves))) if metadata.num_row_groups else ()
    )
    largest = max(chunks, key=lambda chunk: chunk.total_uncompressed_size, default=None)
    has_int96 = any(leaf.physical_type == "INT96" for leaf in leaves)
    has_others = any(leaf.logical_type.type == "TIMESTAMP" for leaf in leaves)
    return {
        "compression": _CODECS.get(largest.compression if largest else "", "SNAPPY"),
        "use_deprecated_int96_timestamps": has_int96 and not has_others,
    }


def _runs(table: Any, chosen: Array) -> Iterator[Any]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return (table[start:end] for start, end in edges.tolist())
