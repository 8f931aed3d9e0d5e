"""Write a model in another tool's format, within a workspace's memory."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arpa.writer import write_arpa
from lmcore.building.planning import TABLE, check_room
from lmcore.building.sources import entries_of, listing_of, open_model, reading, words_of
from lmcore.output import StrPath, atomic_write
from lmcore.spec import ExportFormat, Needs
from lmcore.spill.workspace import Workspace
from lmcore.table.spelling import listed
from lmcore.text.compression import SUFFIXES
from lmcore.text.vocab import Vocabulary

# Bytes of a usual line. Its words are the commoner ones, and so seldom longer on average.
_PROB, _BACKOFF, _LONGEST_WORD = 10, 6, 5
_COMPRESSION = 5


def export_arpa(space: Workspace, model: StrPath, out: StrPath, encoding: str | None) -> int:
    """Return the number of n-grams."""
    if content := open_model(space, model):
        vocab, counts = words_of(content, encoding), content.counts
        _plan(space, vocab, counts, out, 0)
        entries, implied = entries_of(space, content), content.implied_unknown
    else:
        with reading(space, model, UNKNOWN_LOG10, encoding) as (listing, implied):
            counts = listing.likely_counts
            _plan(space, listing.vocab, counts, out, TABLE * sum(counts))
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
        return format.write(replace(listing, out=out), file)


def _plan(
    space: Workspace, vocab: Vocabulary, counts: Sequence[int], out: StrPath, table: int
) -> None:
    """Besides the bytes of a `table`, the rows of two orders below the top are on tapes."""
    words = [n * count for n, count in enumerate(counts, 1)]
    word_size = min(int(vocab.starts[-1]) // len(vocab), _LONGEST_WORD)
    size = _PROB * sum(counts) + _BACKOFF * sum(counts[:-1]) + word_size * sum(words)
    if os.path.splitext(out)[1].lower() in SUFFIXES:
        size //= _COMPRESSION
    needs, spilled = Needs(size, 0), table + 4 * sum(words[-3:-1])
    check_room(space, "writing ARPA", vocab, counts, needs, out, spilled=spilled)
