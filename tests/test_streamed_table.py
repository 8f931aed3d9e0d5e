"""A table on tapes has the entries of the one in memory, at any bound."""

import numpy as np
import pytest

import lmcore
from lmcore.spill import Tape, Workspace, gathered, marked
from lmcore.spill.memory import Budget
from lmcore.table import StreamedTable, table_from_entries
from table_support import assert_same_tables
from train_oracle import zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
at_any_bound = pytest.mark.parametrize("memory", [None, 1 << 18, 1 << 12])


@at_any_bound
def test_entries_make_the_same_table(memory):
    expected = lmcore.train(zipf_lines(0, 600, words=300), 4, prune=[0, 0, 1]).query.table()
    with Workspace(Budget(memory), None, 3) as space:
        entries = StreamedTable.of(expected, space).entries()
        table = table_from_entries(space, expected.vocab, entries, expected.counts)
        for n in range(1, 4):
            starts = table.child_starts(n)
            assert (starts[:] == expected.child_starts(n)).all()
            starts.discard()
        assert_same_tables(table.in_memory(), expected)
        assert space.kept == 0


@at_any_bound
@pytest.mark.parametrize(("dtype", "width"), [("u1", None), ("f4", None), ("u4", 2), ("u4", 3)])
def test_gathered(memory, dtype, width):
    chance = np.random.default_rng(0)
    values = chance.integers(0, 255, (40_000, width) if width else 40_000).astype(dtype)
    indices = chance.integers(0, len(values), 3000).astype(np.uint32)
    with Workspace(Budget(memory), None, 2) as space:
        found = gathered(space, Tape.of(space, [values], dtype, width), indices)
        np.testing.assert_array_equal(found[:], values[indices], strict=True)


@at_any_bound
def test_marked(memory):
    indices = np.random.default_rng(0).integers(0, 9000, 3000).astype(np.uint32)
    with Workspace(Budget(memory), None, 2) as space:
        marks = marked(space, 9000, lambda: np.array_split(indices, 5))
        assert (np.flatnonzero(marks[:]) == np.unique(indices)).all()


@pytest.mark.parametrize("expected", [0, 700, 1000, 5000, 10**6])
def test_any_slice_of_a_tape(expected):
    rows, chance = np.arange(3000, dtype=np.int64).reshape(-1, 3), np.random.default_rng(0)
    with Workspace(Budget(1 << 16), None, 1) as space:
        tape = Tape.of(space, np.array_split(rows, 13), np.int64, 3, expected)
        assert tape.shape == rows.shape and (np.concatenate(list(tape)) == rows).all()
        for start, stop in chance.integers(0, 1100, (100, 2)):
            np.testing.assert_array_equal(tape[start:stop], rows[start:stop], strict=True)
