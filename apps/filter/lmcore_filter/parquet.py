"""Parquet files, written a batch of rows at a time with all that they held.

The largest column's codec stays. INT96 timestamps keep their nanoseconds, or microseconds in a file
with a date outside the years 1677 to 2262.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError, require
from lmcore.text import Documents, ParquetReader
from lmcore_filter import line_files
from lmcore_filter.languages import as_labels, texts_of
from lmcore_filter.records import Chunk, Columns, Format, Labels, Records, Selection
from lmcore_filter.settings import Reading, Shard

_ROW_GROUP_SIZE = 1 << 25
_ARROW_SCHEMA = b"ARROW:schema"
_CODECS = {"UNCOMPRESSED": "NONE", "GZIP": "GZIP", "BROTLI": "BROTLI", "ZSTD": "ZSTD", "LZ4": "LZ4"}
_MOST_MICROSECONDS = (1 << 63) // 1000  # from 1970, either way, that nanoseconds can hold


class Parquet:
    """Each row is a document. Added fields become the last columns. A file is its own format."""

    name, joins_chunks = "parquet", False

    def __init__(
        self, shard: Shard, file: BinaryIO, reading: Reading, added: Sequence[str] | None
    ) -> None:
        """If `added` is None nothing will be written, and only what scoring needs is read."""
        self._arrow, self._parquet = (require(m, "parquet") for m in ("pyarrow", "pyarrow.parquet"))
        self.format: Format = self
        self._shard, self._reading = shard, reading
        self._reader = ParquetReader(file, shard.label)
        needed = {self._reader.check_field(reading.field)[0]}
        if reading.language_field is not None:
            try:
                needed.add(self._reader.check_field(reading.language_field)[0])
            except FormatError as error:
                raise FormatError(str(error).replace("--field", "--language-field")) from None
        self._columns = sorted(needed) if added is None else None
        if added is not None and self._has_far_dates(file):
            self._reader = ParquetReader(file, shard.label, time_unit="us")
        if any(self._reader.schema.names.count(name) > 1 for name in added or ()):
            raise FormatError(f"{shard.label}: two columns have the same name; rename one")

    def chunks(self) -> Iterator[Chunk]:
        activity = line_files.activity_for(self._shard)
        for batch in self._reader.batches(line_files.CHUNK_SIZE, self._columns, activity):
            yield Chunk(batch.num_rows, batch)

    def parse(self, chunks: Sequence[Chunk]) -> Records:
        batch, languages = chunks[0].content, None
        text, lines, faults = self._reader.texts(batch, self._reading.field)
        if self._reading.language_field is not None:
            labels, label_lines, _ = self._reader.texts(batch, self._reading.language_field)
            languages = as_labels(texts_of(Documents(labels, label_lines)))
        return Records(Documents(text, lines), faults, languages, batch)

    def select(
        self, records: Records, chosen: Array, columns: Columns, counts: Sequence[int]
    ) -> Selection:
        table = self._arrow.Table.from_batches([records.content])
        replaced = {name: np.full(chosen.sum(), name in table.column_names) for name in columns}
        table = self._with_columns(table, columns)
        with self._reader.errors():
            try:
                table = table.filter(self._arrow.array(chosen))
            except self._arrow.ArrowNotImplementedError:  # as for string views
                table = self._arrow.concat_tables([table[:0], *_runs(table, chosen)])
        return Selection([table], replaced)

    def packed(self, part: Any) -> Any:
        return part

    @contextlib.contextmanager
    def writer(self, file: BinaryIO, fields: Sequence[str]) -> Iterator[Callable[[Any], object]]:
        with self._reader.errors():
            schema, options = self._schema_with(fields), self._writing_options()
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

        try:
            with self._parquet.ParquetWriter(file, schema, **options) as writer:
                yield write
                write(self._arrow.Table.from_batches([], schema), last=True)
        except self._arrow.ArrowException:
            with self._reader.errors():
                raise

    def as_file(self, packed: Any) -> None:
        return None

    def place(self, record: int) -> str:
        return f"{self._shard.label}: row {record + 1}"

    def _with_columns(self, table: Any, columns: Columns) -> Any:
        for name, column in columns.items():
            if isinstance(column, Labels):
                names = self._arrow.array([label or None for label in column.names], "string")
                values = names.take(column.codes)
            else:
                values = self._arrow.array(column, mask=np.isnan(column))
            if name in table.column_names:
                table = table.set_column(table.column_names.index(name), name, values)
            else:
                table = table.append_column(name, values)
        return table

    def _schema_with(self, fields: Sequence[str]) -> Any:
        """The file's, with its footer's own keys, and then the scores and the labels."""
        schema, footer = self._reader.schema, dict(self._reader.metadata.metadata or {})
        footer.pop(_ARROW_SCHEMA, None)
        schema = schema.with_metadata(footer | (schema.metadata or {}))
        no_labels = Labels([], np.empty(0, np.int64))
        columns = {name: no_labels if place else np.empty(0) for place, name in enumerate(fields)}
        return self._with_columns(self._arrow.Table.from_batches([], schema), columns).schema

    def _writing_options(self) -> dict[str, Any]:
        """The codec of the largest column, and INT96 again if all the timestamps are such."""
        metadata, leaves = self._reader.metadata, list(self._reader.file.schema)
        columns = range(len(leaves) if metadata.num_row_groups else 0)
        chunks = (metadata.row_group(0).column(column) for column in columns)
        largest = max(chunks, key=lambda chunk: chunk.total_uncompressed_size, default=None)
        has_int96 = any(leaf.physical_type == "INT96" for leaf in leaves)
        has_others = any(leaf.logical_type.type == "TIMESTAMP" for leaf in leaves)
        return {
            "compression": _CODECS.get(largest.compression if largest else "", "SNAPPY"),
            "use_deprecated_int96_timestamps": has_int96 and not has_others,
        }

    def _has_far_dates(self, file: BinaryIO) -> bool:
        """Whether an INT96 time is outside the years 1677 to 2262, where nanoseconds wrap round."""
        with self._reader.errors():
            paths = [c.path for c in self._reader.file.schema if c.physical_type == "INT96"]
            if not paths:
                return False
            wide = self._parquet.ParquetFile(
                file, metadata=self._reader.metadata, coerce_int96_timestamp_unit="us"
            )
            return any(
                np.any((times < -_MOST_MICROSECONDS) | (times >= _MOST_MICROSECONDS))
                for batch in wide.iter_batches(columns=paths, use_threads=False)
                for column in batch.columns
                for times in self._times_in(column)
            )

    def _times_in(self, column: Any) -> Iterator[Array]:
        """The timestamps of a column, however deep in structs, lists and maps, as numbers."""
        if self._arrow.types.is_timestamp(column.type):
            yield column.drop_null().cast("int64").to_numpy()
        elif self._arrow.types.is_struct(column.type):
            for member in column.flatten():
                yield from self._times_in(member)
        elif self._arrow.types.is_nested(column.type):
            yield from self._times_in(column.values)


def _runs(table: Any, chosen: Array) -> Iterator[Any]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return (table[start:end] for start, end in edges.tolist())
