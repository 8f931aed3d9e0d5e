"""Rows in any order, with any gaps, give the table that `TableBuilder` gives, at any bound."""

import numpy as np
import pytest

import lmcore
from lmcore.arpa import Listed, Listing
from lmcore.spill import Workspace
from lmcore.spill.memory import Budget
from lmcore.table import TableBuilder, linking
from table_support import assert_same_tables
from train_oracle import zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")

ORDERS = {
    "lmplz": lambda rows, chance: np.arange(len(rows)),
    "srilm": lambda rows, chance: np.lexsort(rows.T[::-1]),
    "shuffled": lambda rows, chance: chance.permutation(len(rows)),
    "late stray": lambda rows, chance: np.roll(np.arange(len(rows)), -1),
}
FLAWS = {
    "none": lambda n, rows, chance: np.ones(len(rows), int),
    "repeats": lambda n, rows, chance: chance.choice([1, 1, 1, 2, 3], len(rows)),
    "gaps": lambda n, rows, chance: chance.choice([0, 1, 1, 1, 2], len(rows)),
    "an empty order": lambda n, rows, chance: np.full(len(rows), int(n != 3)),
}


@pytest.fixture(scope="module")
def source():
    return lmcore.train(zipf_lines(0, 150, words=200), 5).query.table()


def sections(table, order, flaw):
    chance, line = np.random.default_rng(0), 1
    for n in range(2, table.order + 1):
        rows, prob, backoff = table.listed(n)
        chosen = np.repeat(np.arange(len(rows)), FLAWS[flaw](n, rows, chance))
        chosen = chosen[ORDERS[order](rows[chosen], chance)]
        lines = np.arange(line, line := line + len(chosen))
        own_prob = (prob[chosen] - lines / 1000).astype(np.float32)  # tells repeats apart
        for some in np.array_split(np.arange(len(chosen)), 7):
            yield Listed(rows[chosen[some]], own_prob[some], backoff[chosen[some]], lines[some])


def check(table, batches, memory, counts=None):
    unigrams = Listed.without_lines(*table.listed(1))
    builder, noted = TableBuilder(table.vocab), []
    repeats = [batch.lines[builder.add(*batch[:3])] for batch in [unigrams, *batches]]
    listing = Listing(
        table.vocab, counts or table.counts, unigrams, iter(batches), note_repeats=noted.extend
    )
    with Workspace(Budget(memory), None, 3) as space:
        assert_same_tables(listing.streamed_table(space).in_memory(), builder.finish(table.order))
        assert space.kept == 0
    assert sorted(filter(None, noted)) == np.concatenate(repeats).tolist()


@pytest.mark.parametrize("memory", [None, 1 << 14])
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("order", ORDERS)
def test_any_rows(source, order, flaw, memory):
    check(source, list(sections(source, order, flaw)), memory)


@pytest.mark.parametrize("counts", [(1, 1), (5, 0, 0, 0, 0), (10**20,) * 5])
@pytest.mark.parametrize("flaw", ["none", "gaps"])
def test_wrong_counts(source, counts, flaw):
    check(source, list(sections(source, "srilm", flaw)), 1 << 16, counts)


@pytest.mark.parametrize("memory", [None, 1 << 14])
def test_only_contexts_are_missing(source, memory):
    top = source.levels[4]
    lost = np.setdiff1d(top.context, top.suffix)
    assert len(lost)
    batches = [Listed.without_lines(*source.listed(n)) for n in range(2, 6)]
    batches[2] = Listed(*(np.delete(column, lost, 0) for column in batches[2]))
    check(source, batches, memory)


def test_lmplz_order_needs_no_sort(source, monkeypatch):
    monkeypatch.delattr(linking, "in_order")
    monkeypatch.delattr(linking, "closed")
    check(source, list(sections(source, "lmplz", "repeats")), None)
