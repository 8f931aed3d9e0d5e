"""A bound on memory changes neither the image nor the n-grams that it gives back."""

import functools
import tracemalloc

import numpy as np
import pytest

import lmcore
from lmcore.spill import Workspace, whole
from lmcore.spill.memory import Budget
from lmcore.stored import as_mapped
from lmcore.table import StreamedTable, TableBuilder, table_from_entries
from lmcore.text.vocab import vocabulary_of
from lmcore_probing import build, plugin, sizes
from lmcore_probing.query import ProbingQuery
from train_oracle import zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")

TINY, SMALL = 1 << 12, 1 << 22


def random_table(words, *counts, last_words=None):
    """About `counts` n-grams from the bigrams on. Those that they need besides are fillers."""
    chance = np.random.default_rng(0)
    names = ["<unk>", "<s>", "</s>", *(f"w{number}" for number in range(words - 3))]
    builder = TableBuilder(vocabulary_of(names))
    builder.add(np.arange(words)[:, None], -chance.random(words), -chance.random(words))
    for n, count in enumerate(counts, 2):
        rows = chance.integers(0, words, (count, n))
        rows[:, -1] %= last_words or words
        rows = np.unique(rows, axis=0)
        builder.add(rows, -chance.random(len(rows)), -chance.integers(0, 2, len(rows)))
    return builder.finish(len(counts) + 1)


SHAPES = {
    "unigrams": lambda: random_table(300),
    "fillers": lambda: random_table(200, 900, 0, 700, 300),
    "empty orders": lambda: random_table(200, 900, 0, 0),
    "few extended": lambda: random_table(3000, 2000, 3),
    "huge family": lambda: random_table(70_000, 250_000, 50, last_words=1),
    "crowded": lambda: random_table(40, 1000, 20_000),
}
CASES = [
    (shape, memory, threads)
    for shape in SHAPES
    for memory, threads in [(None, 1), (None, 3), (SMALL, 3), (1 << 18, 1), (TINY, 3)]
    if (shape, memory) != ("huge family", TINY)
]


@functools.cache
def built(shape, multiplier=1.1):
    table = SHAPES[shape]()
    return table, as_mapped(plugin.lmcore_build(table, {"multiplier": multiplier}))


def on_tapes(space, table):
    entries = StreamedTable.of(table, space).entries()
    return table_from_entries(space, table.vocab, entries, table.counts)


def assert_same_entries(entries, table):
    entries = list(entries)
    for n, level in enumerate(table.levels, 1):
        for name in ("word", "suffix", "prob", "backoff"):
            wanted = getattr(level, name)
            found = [wanted[:0], *(getattr(some, name) for some in entries if some.n == n)]
            np.testing.assert_array_equal(np.concatenate(found), wanted, name, strict=True)


@pytest.mark.parametrize(("shape", "memory", "threads"), CASES)
def test_the_image_is_the_same(shape, memory, threads, monkeypatch):
    table, expected = built(shape)
    monkeypatch.setattr(build, "_LEAST_FOR_THREADS", 0)
    with Workspace(Budget(memory), None, threads) as space:
        image = plugin.lmcore_build_streamed(on_tapes(space, table), {"multiplier": 1.1})
        assert list(image) == list(expected)
        for name, column in image.items():
            np.testing.assert_array_equal(whole(column), expected[name], name, strict=True)
        assert space.kept == 0


@pytest.mark.parametrize(("shape", "memory", "threads"), CASES)
def test_the_entries_come_back(shape, memory, threads):
    table, image = built(shape)
    query = ProbingQuery(image, table.order, table.vocab)
    with Workspace(Budget(memory), None, threads) as space:
        assert_same_entries(query.streamed_entries(space), table)
        assert space.kept == 0


def test_the_entries_come_back_from_mostly_empty_tables():
    table, image = built("fillers", 16)
    query = ProbingQuery(image, table.order, table.vocab)
    assert_same_entries(query.streamed_entries(Workspace.in_memory()), table)
    with Workspace(Budget(TINY), None, 1) as space:
        assert_same_entries(query.streamed_entries(space), table)


@pytest.mark.parametrize("suffix", ["beyond the table", "an empty slot"])
def test_a_missing_suffix_is_an_error(suffix):
    table, image = built("fillers", 16)
    word_bits, filter_bits = image["bit widths"].tolist()
    empty = (1 << sizes.key_bits(filter_bits)) - 1
    slots = image["2-grams"][:, :4].reshape(-1)
    slot = len(slots) if suffix == "beyond the table" else np.flatnonzero(slots == empty)[0]
    damaged = {**image, "3-grams": image["3-grams"].copy()}
    damaged["3-grams"][0, 0] = slot << word_bits
    query = ProbingQuery(as_mapped(damaged), table.order, table.vocab)
    with (
        Workspace(Budget(1 << 16), None, 1) as space,
        pytest.raises(lmcore.FormatError, match="damaged"),
    ):
        list(query.streamed_entries(space))


@pytest.mark.parametrize("shape", [(100_000,), (2_000, 200_000), (100, 10_000, 200_000)])
def test_the_peak_is_within_the_file_and_the_bound(shape):
    table, bound = random_table(*shape), 1 << 18
    image = plugin.lmcore_build(table, {"multiplier": 1.01})
    with Workspace(Budget(bound), None, 1) as space:
        streamed = on_tapes(space, table)
        tracemalloc.start()
        try:
            build.build_image(streamed, 1.01)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak <= sum(array.nbytes for array in image.values()) + bound


@pytest.mark.parametrize("multiplier", [1.01, 4])
def test_the_estimate_of_the_file_is_a_little_high(multiplier):
    lm = lmcore.train(zipf_lines(0, 2000), 4, backend=f"probing:multiplier={multiplier}")
    needs = plugin.lmcore_describe().needs(lm.counts, {"multiplier": multiplier})
    assert lm.nbytes <= needs.file <= 1.4 * lm.nbytes
    assert max(table.nbytes for table in lm.query._tables) <= needs.memory


@pytest.mark.parametrize("counts", [(10**6, 3 * 10**9), (1 << 26, 10**9, 10)])
def test_what_cannot_fit_is_refused_from_its_counts(counts):
    with pytest.raises(lmcore.InputError, match="too large"):
        sizes.needs(counts, 1.1)


def test_what_may_fit_is_not_refused():
    assert sizes.needs((16_000_000, 1_900_000_000, 10), 1.1).file > 16 * 1_900_000_000
