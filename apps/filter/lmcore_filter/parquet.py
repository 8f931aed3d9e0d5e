"""Parquet files, read and written a batch of rows at a time."""

from __future__ import annotations

import contextlib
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
_TEXT_TYPES = {"string", "large_string", "string_view", "binary", "large_binary", "binary_view"}
_CODECS = {"UNCOMPRESSED": "NONE", "GZIP": "GZIP", "BROTLI": "BROTLI", "ZSTD": "ZSTD", "LZ4": "LZ4"}


class Parquet:
    """Each row is a document. Its perplexity becomes the last column, a float64."""

    def __init__(self, shard: Shard, reading: Reading, score_field: str | None) -> None:
        self._arrow, self._parquet = (require(m, "parquet") for m in ("pyarrow", "pyarrow.parquet"))
        self._shard, self._field, self._score_field = shard, reading.field, score_field
        with self._opened() as file:
            self._schema, self._rows = file.schema_arrow, file.metadata.num_rows
            groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
            self._size = sum(group.total_byte_size for group in groups)
            has_chunks = groups and groups[0].num_columns
            codec = groups[0].column(0).compression if has_chunks else ""
            self._codec, names = _CODECS.get(codec, "SNAPPY"), self._schema.names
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

        def write(table: Any, last: bool = False) -> None:
            nonlocal size
            if table.num_rows:
                waiting.append(table)
                size += table.get_total_buffer_size()
            if waiting and (last or size >= _ROW_GROUP_SIZE):
                writer.write_table(self._arrow.concat_tables(waiting))
                waiting[:], size = [], 0

        with atomic_write(path) as file:
            try:
                with self._parquet.ParquetWriter(file, schema, compression=self._codec) as writer:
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

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        options = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
        with self._errors(), open(self._shard.path, "rb") as file:
            yield self._parquet.ParquetFile(file, **options)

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


def _runs(table: Any, chosen: Array) -> Iterator[Any]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return (table[start:end] for start, end in edges.tolist())
