"""The kernels on every kind of run, against core's plain binary searches."""

import functools

import numpy as np
import pytest

from lmcore.spec import BREAK, MAX_ORDER
from lmcore.table import TableBuilder
from lmcore.text.vocab import vocabulary_of
from lmcore_ranked import build
from lmcore_ranked.layout import WINDOW, Suffixes
from lmcore_ranked.plugin import lmcore_build
from lmcore_ranked.query import RankedQuery
from packed_support import OPTIONS, check_against_table, checked_table


def subsets(universe, rng):
    """Ranks of every size at which a run's form or search changes: spread, and at either end."""
    width = max((universe - 1).bit_length(), 1)
    limits = [bits // width + more for bits in (57, 228) for more in (0, 1)]
    for size in sorted({1, 2, *limits, 255, 256, universe // 3, universe - 1, universe}):
        if 0 < size <= universe:
            yield rng.permutation(universe)[:size]
        if 0 < size < min(universe, 2000):
            yield from (np.arange(size), np.arange(universe - size, universe))


@functools.cache
def model(universe):
    """A table with fillers, in which runs of each order have this universe; and rows to look up."""
    rng, words = np.random.default_rng(universe), max(universe, 100)
    builder = TableBuilder(vocabulary_of(["<unk>", *(f"w{n}" for n in range(1, words))]))
    firsts, listed, asked = np.sort(rng.permutation(words)[:universe]), [], []
    for last, ranks in enumerate([np.arange(universe), *subsets(universe, rng)]):
        near = rng.permutation(ranks)[:200, None] + [0, 1, -1, 16, universe // 2]
        for rows, some in ((listed, ranks), (asked, np.append(near, [0, -1]) % universe)):
            rows.append(np.c_[firsts[some], np.tile([98, 99, last], (len(some), 1))])
    listed.append(rng.integers(0, words, (300, 4)))
    rows, asked = np.concatenate(listed), np.concatenate([*asked, listed[-1]])
    trigram, bigram = [0, 2, 3], [0, 3]  # the same runs, an order or two lower
    for some in (np.arange(words)[:, None], rows[:, bigram], rows[:, trigram], rows):
        backoff = rng.normal(size=len(some)) * rng.integers(0, 2, len(some))
        builder.add(some, -5 * rng.random(len(some)), backoff)
    asked = [asked, asked[:, [*trigram, 0]], asked[:, [1, *trigram]], asked[:, [*bigram, *bigram]]]
    return builder.finish(), np.concatenate(asked).astype(np.uint32)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("universe", [1, 2, 3, 16, 17, 58, 128, 129, 256, 257, 5000, 66_000])
def test_searches_agree_with_the_table(universe, options):
    table, rows = model(universe)
    query = RankedQuery(lmcore_build(table, OPTIONS[options]), 4, table.vocab)
    check_against_table(query, checked_table(query, table, options == "quantised"), rows)


def test_a_cpu_that_is_slow_at_deposits_finds_the_same(monkeypatch):
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "znver2")
    table, rows = model(257)
    query = RankedQuery(lmcore_build(table, OPTIONS["chopped"]), 4, table.vocab)
    check_against_table(query, checked_table(query, table, False), rows)


@pytest.mark.parametrize("order", [1, 2, MAX_ORDER])
def test_a_window_cuts_no_history(order):
    """Every token matches in full, with a probability that tells where in the text it is."""
    text = np.arange(2 * WINDOW + order, dtype=np.uint32)
    builder = TableBuilder(vocabulary_of(["<unk>", *(f"w{n}" for n in text[1:])]))
    for n in range(1, order + 1):
        rows = np.lib.stride_tricks.sliding_window_view(text, n)
        builder.add(rows, -n - rows[:, -1] / 4096, -0.5)
    table = builder.finish()
    query = RankedQuery(lmcore_build(table, OPTIONS["chopped"]), order, table.vocab)
    for count in (WINDOW - 1, WINDOW, 2 * WINDOW - order, 2 * WINDOW - order + 1, len(text)):
        tokens, lengths = np.append(np.uint32(BREAK), text[:count]), np.minimum(text + 1, order)
        log10, matched = np.empty(count + 1, np.float32), np.empty(count + 1, np.uint8)
        query.score(tokens, log10, matched)
        assert np.array_equal(matched[1:], lengths[:count])
        assert np.array_equal(-log10[1:], (lengths + text / 4096)[:count])


@pytest.mark.parametrize(
    ("size", "universe", "bits"),
    [
        (0, 0, 0),
        (0, 9, 0),
        (1, 1, 0),
        (5000, 5000, 0),
        (1, 2, 1),
        (3, 4, 3 * 2),
        (3, 5, 3 * 3),
        (38, 64, 38 * 6),  # the longest short run
        (39, 64, 9 * 6 + 39 * 3),
        (23, 1000, 9 * 5 + 23 * 7),
        (8, 1 << 31, 3 * 4 + 8 * 30),
        (1 << 30, 1 << 31, ((1 << 28) + 1) * 31 + (1 << 30) * 3),
    ],
)
def test_the_bits_of_a_run_are_those_that_saved_files_have(size, universe, bits):
    def uint32(*values):
        return np.array(values, np.uint32)

    places = np.empty(2, np.int64)
    run = {"starts": uint32(0, size), "universes": uint32(0, universe)}
    build.kernels.place_runs(Suffixes(count=1, places=places, **run))
    assert places.tolist() == [0, bits]


@pytest.mark.slow
@pytest.mark.parametrize("options", ["whole", "chopped"])
def test_keys_may_pass_2_to_the_32_bits(options, monkeypatch):
    """Most runs move up behind a gap."""
    place_runs = build.kernels.place_runs

    def with_a_gap(suffixes):
        place_runs(suffixes)
        suffixes.places[5:] += 1 << 32

    monkeypatch.setattr(build.kernels, "place_runs", with_a_gap)
    table, rows = model(257)
    image = lmcore_build(table, OPTIONS[options])
    assert 8 * image["4-gram keys"].nbytes > 1 << 32
    query = RankedQuery(image, 4, table.vocab)
    check_against_table(query, checked_table(query, table, False), rows)
