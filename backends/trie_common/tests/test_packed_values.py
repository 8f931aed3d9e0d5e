"""Codebooks and quantisation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmcore.spill import Workspace
from lmcore.spill.memory import Budget
from lmcore_packed import quantise
from lmcore_packed.codebook import Codebook
from lmcore_packed.tally import tallies

pytestmark = pytest.mark.filterwarnings("ignore:the process will take")

TINY = 2.0**-103
SPECIAL = np.array([np.nan, 0.0, -0.0, -99, -np.inf, np.inf], np.float32)


def float32(*parts):
    return np.concatenate(parts).astype(np.float32)


def bits(values):
    return values.view(np.uint32).tolist()


def probs(count):
    return -np.random.default_rng(0).gamma(2, 0.7, count).astype(np.float32) - np.float32(0.01)


def quantised(values, width, space=None):
    space = space or Workspace.in_memory()
    read, encodings = quantise.quantised(space, values.__getitem__, len(values), width)
    rounded = read(slice(0, len(values)))
    assert encodings.tolist() == sorted(set(bits(rounded)))
    return rounded


def checked_book(values):
    encodings = np.array_split(np.unique(values.view(np.uint32)), 3)
    book = Codebook.of(Workspace.in_memory(), encodings, len(values))
    codes = book.encoder()(values)
    assert book.bits <= 32
    assert int(codes.max(initial=0)) < (1 << book.bits)
    assert bits(book.decode(codes)) == bits(values)
    return book


@given(st.lists(st.floats(width=32) | st.sampled_from(SPECIAL.tolist())), st.integers(1, 9))
def test_codes_are_lossless(values, repeats):
    checked_book(float32(values * repeats))


def test_repeated_values_go_in_a_dictionary():
    assert checked_book(np.tile(probs(1000), 20)).bits == 10
    assert checked_book(np.zeros(100, np.float32)).bits == 0


def test_special_values_do_not_widen_distinct_ones():
    book = checked_book(float32(probs(5000), SPECIAL))
    assert (book.bits, len(book.dictionary)) == (27, len(SPECIAL))


_usable = st.floats(width=32).filter(lambda value: not 0 < abs(value) < TINY)
_awkward = st.sampled_from([*SPECIAL.tolist(), TINY, -TINY, 0.5, -0.5, -100.0])


@given(st.lists(_usable | _awkward | st.floats(-8, -1, width=32), min_size=8), st.integers(2, 5))
def test_quantising_keeps_marks_and_order(values, width):
    before = float32(values)
    after = quantised(before, width)
    special = ~np.isfinite(before) | (before == 0) | (before == -99)
    assert bits(after[special]) == bits(before[special])
    plain = after[~special][np.argsort(before[~special])]
    assert np.isfinite(plain).all()
    assert (np.abs(plain) >= TINY).all()
    assert (plain[1:] >= plain[:-1]).all()
    assert len(set(bits(after))) <= max(1 << width, len(set(bits(before[special]))) + 4)


@pytest.mark.parametrize("width", [2, 3, 8, 12])
def test_every_bin_is_used_and_is_its_values_mean(width):
    before = float32(probs(100_000), [0.0])
    after = quantised(before, width)
    centres, bins = np.unique(after, return_inverse=True)
    assert 0.98 * (1 << width) <= len(centres) <= (1 << width)
    assert np.allclose(np.bincount(bins, before) / np.bincount(bins), centres, rtol=1e-6)


def test_few_values_are_left_exact():
    values = np.tile(probs(16), 3)
    assert bits(quantised(values, 4)) == bits(values)


def test_a_bin_whose_mean_is_zero_stays_off_zero():
    after = quantised(float32(np.repeat([-50, -25, -1e-3, 1e-3, 50], 9)), 2)
    assert np.unique(after).tolist() == [-50, -25, TINY, 50]


@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize("far", [[-99], [-np.inf], [-99.99, -100], [-3e38, -1e9, -99, 98.7], [-40]])
def test_far_values_spoil_no_bin(far, width):
    plain = probs(30_000)
    after = quantised(float32(plain, far), width)
    clean = np.std(quantised(plain, width) - plain)
    assert np.std(after[: len(plain)] - plain) < 1.5 * clean
    assert np.allclose(after[len(plain) :], far, rtol=1e-3)


def test_the_error_is_well_below_that_of_bins_of_equal_population():
    values = np.sort(probs(256 * 200))
    naive = np.repeat(values.reshape(256, -1).mean(axis=1), 200)
    assert np.std(quantised(values, 8) - values) < 0.3 * np.std(naive - values)


@pytest.mark.parametrize("memory", [None, 1 << 12])
@pytest.mark.parametrize(("count", "least"), [(0, 0), (1, 0), (9000, 0), (9000, (1 << 32) - 3)])
def test_tallies(count, least, memory):
    keys = np.random.default_rng(0).integers(least, 1 << 32, count, np.uint32)
    keys[::3] = keys[: len(keys[::3])]
    with Workspace(Budget(memory), None, 2) as space:
        found = [np.c_[tally] for tally in tallies(space, keys.__getitem__, count)]
        assert space.kept == 0
    expected = np.c_[np.unique(keys, return_counts=True)]
    assert [row for rows in found for row in rows.tolist()] == expected.tolist()


@pytest.mark.parametrize("width", [2, 6, 11])
def test_chunks_change_only_last_bits_and_a_bound_nothing(width, monkeypatch):
    values = float32(probs(5000), probs(900), [-1e9, -70, -64, 3, 64, 90], SPECIAL)
    at_once = quantised(values, width)
    monkeypatch.setattr(quantise, "CHUNK", 37)
    in_chunks = quantised(values, width)
    np.testing.assert_allclose(in_chunks, at_once, rtol=1e-6)
    with Workspace(Budget(1 << 12), None, 3) as space:
        assert bits(quantised(values, width, space)) == bits(in_chunks)
