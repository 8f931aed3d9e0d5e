"""What each file format provides. A record is a line or a row."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from lmcore.arrays import Array


class Documents(NamedTuple):
    """The texts of a chunk of records."""

    text: bytes | Array  # one after another, each ending in a line feed
    lines: Array  # in each record's text; 0 if it has none
    faults: dict[int, str]  # why, for each bad record
    has_score: Array  # bool: the record has a perplexity already
    records: Any  # the format's own


class Format(Protocol):
    """One file's format. `parse` and `select` run on any thread."""

    def chunks(self) -> Generator[tuple[int, Any], None, None]:
        """Each chunk's number of records, and the chunk."""

    def parse(self, count: int, chunk: Any) -> Documents: ...

    def select(self, documents: Documents, chosen: Array, scores: Array | None) -> Any:
        """The chosen records, with these perplexities added, in the form that a writer takes."""

    def writer(self, path: Path, scored: bool) -> AbstractContextManager[Callable[[Any], object]]:
        """A file that takes its name only once it is complete."""

    def place(self, record: int) -> str:
        """The file and the line or row, for a message."""
