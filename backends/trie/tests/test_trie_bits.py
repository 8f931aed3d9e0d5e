"""The Elias-Fano blocks and the fences, each alone."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmcore.spill import Workspace
from lmcore.spill.memory import Budget
from lmcore_trie.layout import FAN, LEAF
from lmcore_trie.packing import elias_fano, elias_fano_ends, fences_of, tier_starts

pytestmark = pytest.mark.filterwarnings("ignore:the process will take")


def check_round_trip(pointers):
    """Return the bytes that they take."""
    with Workspace(Budget(1 << 12), None, 1) as space:
        blocks, low_bits = (tape[:] for tape in elias_fano(space, np.array(pointers, np.uint32)))
    assert elias_fano_ends(blocks, low_bits, slice(0, len(pointers) - 1)).tolist() == pointers[1:]
    return blocks.nbytes + low_bits.nbytes


@given(st.lists(st.integers(0, 2) | st.integers(0, 70) | st.integers(0, 1 << 24), max_size=140))
def test_elias_fano_gives_back_any_pointers(gaps):
    check_round_trip([0, *itertools.accumulate(gaps)])


@pytest.mark.parametrize("crowded", [0, 15, 31, 32, 64])
def test_elias_fano_at_each_change_of_width(crowded):
    for span in {(1 << bits) - less for bits in range(33) for less in (0, 1)} - {1 << 32}:
        check_round_trip([0] * (crowded + 1) + [span] * (65 - crowded))


def test_elias_fano_is_small_however_skewed_the_children():
    gaps = np.random.default_rng(0).zipf(2.2, 50_000) - 1
    gaps[777] = 1 << 30
    assert 8 * check_round_trip([0, *np.cumsum(gaps).tolist()]) < 6 * len(gaps)


@pytest.mark.parametrize("count", [0, 1, 32, 33, 512, 513, 545, 8192, 8193, 140_000])
def test_fences_sample_the_words(count):
    fences = fences_of(Workspace.in_memory(), np.arange(count, dtype=np.uint32))[:]
    starts = tier_starts(count)
    strides = [stride for tier in range(7) if (stride := LEAF * FAN**tier) < count]
    for stride, (start, end) in zip(strides, itertools.pairwise(starts), strict=True):
        assert np.trim_zeros(fences[start:end]).tolist() == list(range(stride, count, stride))
    assert len(fences) == starts[-1] + FAN
