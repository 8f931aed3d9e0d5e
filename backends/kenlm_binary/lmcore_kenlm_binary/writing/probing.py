"""Lay out a probing file, straight from the rows of a listing."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arpa import Listed, Listing
from lmcore.arrays import Array
from lmcore.spill import Workspace
from lmcore_kenlm_binary.header import Header
from lmcore_kenlm_binary.layout import GrowingTable
from lmcore_kenlm_binary.probing_file import WORD_SLOT, table_over
from lmcore_kenlm_binary.words import hashes_of
from lmcore_kenlm_binary.writing.form import Form
from lmcore_kenlm_binary.writing.parts import spelled, with_marks, word_list
from lmcore_kenlm_binary.writing.probing_tables import Tables, checked_slots, kernels
from lmcore_kenlm_binary.writing.rest_costs import RestCosts, check_rest_models

_TRUST = 256  # a header's count is believed once it is at most so many times the n-grams read


def probing_sections(
    listing: Listing, form: Form, space: Workspace
) -> tuple[Header, Iterator[Array]]:
    """Words are numbered as they are listed. One that comes twice has an id that is never used."""
    vocab, (rows, prob, backoff, lines) = listing.vocab, listing.unigrams
    is_known = rows[:, 0] != vocab.unknown
    words, row_ids = rows[is_known, 0], np.cumsum(is_known, dtype=np.uint32) * is_known
    ids = row_ids[np.unique(rows[:, 0], return_index=True)[1]]
    count = len(rows) - listing.added_unknown
    unigrams = np.zeros((count + 1, 2 if form.rest_models is None else 3), np.float32)
    unigrams[row_ids, 0], unigrams[row_ids, 1] = prob, with_marks(backoff, False)
    if listing.added_unknown:  # KenLM has zeros there until all else is built
        unigrams[0] = 0
    listing.note_repeats(lines[ids[rows[:, 0]] != row_ids])
    word_table = _word_table(space, vocab, words, checked_slots(form.multiplier, count))

    rest_costs = None
    if form.rest_models is not None:
        check_rest_models(form.rest_models, len(listing.counts))
        rest_costs = RestCosts(space, form.rest_models, vocab, words)
        for some in space.steps(len(ids)):
            unigrams[ids[some], 2] = rest_costs.of(ids[some, None])
    tables = Tables(space, unigrams, form.header(listing.counts), rest_costs)
    listing = dataclasses.replace(listing, longer=_announced(listing, tables))
    listing.feed(lambda rows, *values: tables.add(ids.take(rows), *values), space.threads)
    if listing.added_unknown:
        unigrams[0, :2] = prob[-1], 0

    counts, sections = tables.finish()
    last = word_list(spelled(space, vocab, words)) if form.has_words else ()
    return form.header([count, *counts]), itertools.chain([word_table], sections, last)


def _word_table(space: Workspace, vocab: Vocabulary, words: Array, slot_count: int) -> Array:
    hashes = hashes_of(vocab.spellings, ord("\n"))
    content = np.zeros(8 + WORD_SLOT.itemsize * slot_count, np.uint8)
    content[:8].view("<u4")[1] = len(words) + 1
    table = table_over(GrowingTable, content[8:], WORD_SLOT.itemsize)
    for some in space.steps(len(words)):
        slots = np.empty(some.stop - some.start, WORD_SLOT)
        slots["hash"], slots["id"] = hashes[words[some]], np.arange(some.start, some.stop) + 1
        kernels.add_slots(table, slots.view(np.uint8), len(slots))
    return content


def _announced(listing: Listing, tables: Tables) -> Iterator[Listed]:
    """The longer n-grams. Before those of each order, the tables are told how many to expect.

    A damaged header must not size a table far beyond what has been read. Yet only a table that
    is never rebuilt has KenLM's bytes, so the first rows wait until the count can be believed.
    """
    read = len(listing.unigrams.rows)
    for n, batches in itertools.groupby(listing.longer, lambda batch: batch.rows.shape[1]):
        declared, waiting = listing.counts[n - 1], []
        is_believed = False
        for batch in batches:
            read += len(batch.rows)
            waiting.append(batch)
            if is_believed := declared <= _TRUST * read:
                tables.expect(n, declared)
                yield from waiting
                waiting.clear()
        if not is_believed:
            tables.expect(n, sum(len(batch.rows) for batch in waiting))
            yield from waiting
