"""The whole image and the whole table, from the builders and readers that stream them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from lmcore import Vocabulary
from lmcore.spec import Image, Options, StreamedImage
from lmcore.spill import Workspace, whole
from lmcore.table import Entries, NgramTable, StreamedTable, table_from_entries


def whole_image(
    build: Callable[[StreamedTable, Options], StreamedImage], table: NgramTable, options: Options
) -> Image:
    return {name: whole(part) for name, part in build(StreamedTable.of(table), options).items()}


def whole_table(
    entries: Callable[[Workspace], Iterator[Entries]], vocab: Vocabulary, sizes: Sequence[int]
) -> NgramTable:
    """`sizes` are the entries of each order."""
    space = Workspace.in_memory()
    return table_from_entries(space, vocab, entries(space), sizes).in_memory()
