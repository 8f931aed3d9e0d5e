"""Read an ARPA file or a model file once, within a workspace's memory."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from lmcore import stored
from lmcore.arpa import Listed, Listing, open_arpa
from lmcore.arpa.reader import UNKNOWN_LOG10, Reading, reading_arpa
from lmcore.building.planning import WHOLE_TABLE, are_credible
from lmcore.mapping import mapping_of
from lmcore.output import StrPath
from lmcore.spec import BaseQuery
from lmcore.spill.room import check_memory
from lmcore.spill.workspace import Workspace
from lmcore.stored import Stored
from lmcore.table import Entries, StreamedTable
from lmcore.table.completing import checked_entries
from lmcore.table.spelling import listed
from lmcore.text.code_pages import recoded
from lmcore.text.vocab import Vocabulary

_BYTES_PER_READER = 24 << 20  # a thread that parses ARPA


def _reader_threads(space: Workspace) -> int:
    """The readers have the part of the workspace that is for blocks on their way."""
    return max(1, min(space.threads, space.quarter // _BYTES_PER_READER))


def open_model(space: Workspace, path: StrPath) -> Stored | None:
    """As `open_binary`, for a file that is read in passing."""
    content = stored.open_binary(path, in_passing=True)
    if content and (mapped := mapping_of(next(iter(content.image.values()), None))):
        space.read_in_passing(mapped)
    return content


def words_of(content: Stored, encoding: str | None) -> Vocabulary:
    return recoded(content.vocab, encoding) if encoding else content.vocab


def entries_of(space: Workspace, content: Stored) -> Iterator[Entries]:
    query = content.query()
    entries = query.streamed_entries(space) if isinstance(query, BaseQuery) else None
    if entries is None:
        count = sum(content.counts)
        job = f"listing the {count:,} n-grams of a {content.config} model"
        check_memory(job, WHOLE_TABLE // 2 * count, "start from its ARPA file", rough=True)
        entries = StreamedTable.of(query.table(), space).entries()
    return checked_entries(entries)


@contextlib.contextmanager
def listing_of(
    source: StrPath,
    space: Workspace,
    unknown_log10: float = UNKNOWN_LOG10,
    encoding: str | None = None,
    *,
    on_positive: Callable[[int], None] = lambda line: None,
) -> Iterator[Listing]:
    """As `open_arpa`, but for a model file too, and the listing has this `space`."""
    if content := open_model(space, source):
        stored.warn_if_unused(unknown_log10, source)
        space.budget.hold_back(space.budget.free // 3)  # its backend may sort while the caller does
        yield _listing(space, content, words_of(content, encoding))
        return
    threads = _reader_threads(space)
    with open_arpa(
        source, unknown_log10, encoding, on_positive=on_positive, threads=threads
    ) as arpa:
        yield _in_space(space, arpa, source)


@contextlib.contextmanager
def reading(
    space: Workspace, source: StrPath, unknown_log10: float, encoding: str | None
) -> Iterator[Reading]:
    """As `reading_arpa`."""
    with reading_arpa(source, unknown_log10, encoding, _reader_threads(space)) as arpa:
        yield arpa._replace(listing=_in_space(space, arpa.listing, source))


def _in_space(space: Workspace, listing: Listing, source: StrPath) -> Listing:
    return dataclasses.replace(listing, space=space, credible=are_credible(listing.counts, source))


def _listing(space: Workspace, content: Stored, vocab: Vocabulary) -> Listing:
    ngrams = listed(space, entries_of(space, content), len(content.counts))
    batches: Iterator[Listed] = (Listed.without_lines(*some) for some in ngrams)
    firsts = []
    for batch in batches:
        if batch.n > 1:
            batches = itertools.chain([batch], batches)
            break
        firsts.append(batch)
    unigrams = Listed(*map(np.concatenate, zip(*firsts, strict=True)))
    return Listing(vocab, content.counts, unigrams, batches, space=space)
