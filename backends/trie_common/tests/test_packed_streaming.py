"""Both backends make the same image, and give the same entries back, at any bound."""

import functools
import importlib

import numpy as np
import pytest

from lmcore.errors import FormatError
from lmcore.spill import Tape, Workspace, whole
from lmcore.spill.memory import Budget
from lmcore.table import StreamedTable, TableBuilder, table_from_entries
from lmcore.text.vocab import vocabulary_of
from packed_support import OPTIONS, checked_table

pytestmark = pytest.mark.filterwarnings("ignore:the process will take")

BOUNDS = [(1 << 12, 1), (1 << 16, 3), (1 << 22, 3), (None, 3)]  # memory, and threads
SPECIAL = [0.0, -99.0, -np.inf, -1e9, -70.0]


@pytest.fixture(params=["trie", "ranked"])
def plugin(request):
    return importlib.import_module(f"lmcore_{request.param}.plugin")


def random_table(words, orders, values=None):
    """`orders` has the rows of each order above the first. What they lack becomes fillers."""
    rng = np.random.default_rng(words)
    builder = TableBuilder(vocabulary_of(["<unk>", *(f"w{n}" for n in range(1, words))]))
    for rows in (np.arange(words)[:, None], *orders):
        prob, backoff = -5 * rng.random((2, len(rows)))
        if values:
            prob, backoff = np.where(prob < -1, rng.choice(values, (2, len(rows))), prob)
        builder.add(rows, prob, backoff * (rng.random(len(rows)) < 0.7 if not values else 1))
    return builder.finish()


def zipf_rows(words, count, n):
    return np.random.default_rng(n).zipf(1.3, (count, n)) % words


@functools.cache
def model(shape):
    if shape == "unigrams":
        return random_table(1100, [])
    if shape == "empty orders":
        return random_table(40, [zipf_rows(40, count, n) for n, count in [(2, 90), (3, 0), (4, 0)]])
    if shape == "special values":
        return random_table(200, [zipf_rows(200, 2000, n) for n in (2, 3)], SPECIAL)
    if shape == "a huge family":
        firsts = np.random.default_rng(0).permutation(5000)
        rows = np.c_[firsts, np.tile([40, 33], (5000, 1))]
        return random_table(5000, [rows[:, :2], np.r_[rows[:3000], zipf_rows(5000, 500, 3)]])
    return random_table(300, [zipf_rows(300, 1500, n) for n in (2, 3, 4)])


def content(image):
    return [(name, part.dtype, part.shape, whole(part).tobytes()) for name, part in image.items()]


def on_tapes(table, space):
    return table_from_entries(
        space, table.vocab, StreamedTable.of(table, space).entries(), list(map(len, table.levels))
    )


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    "shape", ["fillers", "unigrams", "empty orders", "special values", "a huge family"]
)
def test_no_bound_changes_the_image_or_the_entries(plugin, shape, options):
    table = model(shape)
    image = plugin.lmcore_build(table, OPTIONS[options])
    query = plugin.lmcore_query(image, table.order, table.vocab)
    own = checked_table(query, table, options == "quantised")
    for memory, threads in BOUNDS:
        with Workspace(Budget(memory), None, threads) as space:
            streamed = plugin.lmcore_build_streamed(on_tapes(table, space), OPTIONS[options])
            assert content(streamed) == content(image)
            assert space.kept == 0, "a tape was not discarded"
            entries = list(query.streamed_entries(space))
            assert space.kept == 0
            assert max(len(some.word) for some in entries) <= space.step
        assert [some.n for some in entries] == sorted(some.n for some in entries)
        for n, level in enumerate(own.levels, 1):
            for name in ("word", "suffix", "prob", "backoff"):
                found = b"".join(getattr(some, name).tobytes() for some in entries if some.n == n)
                assert found == getattr(level, name).tobytes()


@pytest.mark.parametrize("options", OPTIONS)
def test_threads_with_small_steps_make_the_same_image(plugin, options, monkeypatch):
    """A workspace has only one thread where its bound makes the steps small."""
    table = model("fillers")
    expected = content(plugin.lmcore_build(table, OPTIONS[options]))
    monkeypatch.setattr(Workspace, "threads", 3)
    monkeypatch.setattr(Workspace, "step", 64)
    with Workspace(Budget(1 << 16), None, 3) as space:
        image = plugin.lmcore_build_streamed(on_tapes(table, space), OPTIONS[options])
        assert any(isinstance(part, Tape) and not part.is_one_array for part in image.values())
        assert content(image) == expected


@pytest.mark.parametrize("options", ["whole", "chopped"])
def test_damaged_arrays_give_an_error_or_a_table(plugin, options):
    table, rng, refused = model("fillers"), np.random.default_rng(0), 0
    image = plugin.lmcore_build(table, OPTIONS[options])
    for name in [name for name in image if name != "field widths"] * 6:
        damaged = image[name].copy()
        some = damaged.reshape(-1).view(np.uint8)[rng.integers(damaged.nbytes) :][:12]
        some[:] = rng.integers(0, 256, len(some))
        try:
            with np.errstate(invalid="ignore"):
                own = plugin.lmcore_query({**image, name: damaged}, 4, table.vocab).table()
            assert list(map(len, own.levels)) == list(map(len, table.levels))
        except FormatError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("options", OPTIONS)
def test_the_size_of_a_file_is_foreseen(plugin, options):
    table = model("fillers")
    size = sum(part.nbytes for part in plugin.lmcore_build(table, OPTIONS[options]).values())
    needs = functools.partial(plugin.lmcore_describe().needs, options=OPTIONS[options])
    headers = needs([0] * table.order).file
    assert size < needs(list(map(len, table.levels))).file - headers < 1.5 * size
    assert needs([10**6, 10**8, 10**9, 10**9]).memory < 1 << 30
