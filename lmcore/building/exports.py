"""Write a model in another tool's format, within a workspace's memory."""

from __future__ import annotations

import os
from collections.abc import Sequence

from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arpa.writer import write_arpa
from lmcore.building.planning import TABLE, check_room
from lmcore.building.sources import entries_of, listing_of, open_model, reading, words_of
from lmcore.output import StrPath, atomic_write
from lmcore.spec import ExportFormat, Needs
from lmcore.spill.room import check_disks
from lmcore.spill.workspace import Workspace
from lmcore.table.spelling import listed
from lmcore.text.compression import SUFFIXES
from lmcore.text.vocab import Vocabulary

_NUMBERS, _WORD = 10, 3  # bytes that a line seldom has less of
_COMPRESSION = 5
_LEAST_BINARY = 8  # bytes an n-gram


def export_arpa(space: Workspace, model: StrPath, out: StrPath, encoding: str | None) -> int:
    """Return the number of n-grams."""
    if content := open_model(space, model):
        vocab, counts, implied = (
            words_of(content, encoding),
            content.counts,
            content.implied_unknown,
        )
        _plan(space, vocab, counts, out, spilled_per_ngram=2 * len(counts))
        entries = entries_of(space, content)
    else:
        with reading(space, model, UNKNOWN_LOG10, encoding) as (listing, implied):
            _plan(space, listing.vocab, listing.likely_counts, out, TABLE)
            table = listing.streamed_table(space)
        vocab, counts, entries = table.vocab, table.counts, table.entries()
    ngrams = listed(space, entries, len(counts))
    write_arpa(out, vocab, counts, ngrams, space.threads, omit_unknown=implied)
    return sum(counts)


def export_foreign(
    space: Workspace, model: StrPath, out: StrPath, format: ExportFormat, encoding: str | None
) -> int:
    """The other tool may read the lines of an ARPA file in its own way, so it gets them all."""
    with atomic_write(out) as file, listing_of(model, space, encoding=encoding) as listing:
        size = _LEAST_BINARY * sum(listing.likely_counts)
        check_disks(f"writing {format.summary}", out, size, space.folder, 0)
        return format.write(listing, file)


def _plan(
    space: Workspace, vocab: Vocabulary, counts: Sequence[int], out: StrPath, spilled_per_ngram: int
) -> None:
    size = sum(count * (_NUMBERS + _WORD * n) for n, count in enumerate(counts, 1))
    if os.path.splitext(out)[1].lower() in SUFFIXES:
        size //= _COMPRESSION
    needs, remedy = Needs(size, 0), "use a larger machine"
    check_room(
        space,
        "writing ARPA",
        vocab,
        counts,
        needs,
        out,
        remedy,
        spilled_per_ngram=spilled_per_ngram,
    )
