"""Tell a file's format."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable

from lmcore.errors import FormatError, file_error
from lmcore.text.decoding import decoded
from lmcore.text.source import read_chunks
from lmcore_filter.lines import JsonLines, TextLines
from lmcore_filter.parquet import Parquet
from lmcore_filter.records import Format
from lmcore_filter.settings import Reading, Shard

_FORMATS: dict[str, Callable[[Shard, Reading, str | None], Format]] = {
    "text": TextLines,
    "jsonl": JsonLines,
    "parquet": Parquet,
}
_ENDING = re.compile(r"\.(\w+?)(\.(gz|bz2|xz|zstd?))?$")
_OBJECT = re.compile(rb'\{\s*"')
_LOOK = 1 << 16


def open_format(shard: Shard, reading: Reading, score_field: str | None) -> Format:
    return _FORMATS[reading.kind or _kind_of(shard, reading)](shard, reading, score_field)


def _kind_of(shard: Shard, reading: Reading) -> str:
    found = _ENDING.search(shard.name.lower())
    ending = found[1] if found else ""
    try:
        with open(shard.path, "rb") as file:
            if file.read(5) == b"PAR1\x15" or ending == "parquet":
                return "parquet"
    except OSError as error:
        raise file_error("read", shard.label, error) from None
    if ending in ("jsonl", "json", "ndjson", "jsonlines"):
        return "jsonl"
    if ending in ("csv", "tsv"):
        raise FormatError(
            f"{shard.label}: columns of {ending.upper()} are not read; convert it to JSON Lines or "
            "Parquet, or give --format text to score whole lines"
        )
    if reading.wants_fields:
        return "jsonl"
    head = next(decoded(read_chunks(shard.path, _LOOK), shard.label, reading.encoding), b"")
    line, is_whole = head.lstrip().partition(b"\n")[:2]
    if not _OBJECT.match(line):
        lines = [line for line in map(bytes.strip, head.split(b"\n")) if line]
        mostly_objects = 2 * sum(bool(_OBJECT.match(line)) for line in lines) > len(lines)
        return "jsonl" if mostly_objects and ending != "txt" else "text"
    if ending != "txt" or not is_whole:
        return "jsonl"
    with contextlib.suppress(ValueError, RecursionError):
        if reading.field in json.loads(line):
            return "jsonl"
    return "text"
