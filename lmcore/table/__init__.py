"""The n-grams of a model, in the one form that every backend is built from and gives back."""

from lmcore.table.builder import MAX_ENTRIES, TINY, TableBuilder
from lmcore.table.completing import table_from_entries
from lmcore.table.levels import (
    Entries,
    Level,
    Links,
    MissingContext,
    Ngrams,
    NgramTable,
    table_from_links,
)
from lmcore.table.streamed import StreamedLevel, StreamedTable

__all__ = [
    "MAX_ENTRIES",
    "TINY",
    "Entries",
    "Level",
    "Links",
    "MissingContext",
    "NgramTable",
    "Ngrams",
    "StreamedLevel",
    "StreamedTable",
    "TableBuilder",
    "table_from_entries",
    "table_from_links",
]
