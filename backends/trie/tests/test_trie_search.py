"""The kernels on shapes that are hard for a trie, against core's plain binary searches."""

import functools

import numpy as np
import pytest

from lmcore.table import TableBuilder
from lmcore.text.vocab import vocabulary_of
from lmcore_packed.fields import Field, bit_array
from lmcore_trie.layout import FAN, Widths
from lmcore_trie.packing import tier_starts
from lmcore_trie.plugin import lmcore_build
from lmcore_trie.query import TrieQuery
from packed_support import OPTIONS, check_against_table, checked_table

FAMILIES = (1, 2, 31, 32, 33, 64, 511, 512, 513, 8192, 8193, 140_000)


@functools.cache
def model(words):
    """A table with gaps and families of every awkward size, and rows to look up in it."""
    rng = np.random.default_rng(words)
    builder = TableBuilder(vocabulary_of(["<unk>", *(f"w{n}" for n in range(1, words))]))
    firsts = [rng.permutation(words)[:size] for size in FAMILIES if size <= max(words, 64)]
    firsts.append(np.arange(words)[5::256])  # these all have one tag
    rows = np.concatenate(
        [np.c_[first, np.tile(rng.integers(0, words, 3), (len(first), 1))] for first in firsts]
    )
    rows = np.concatenate([rows, rng.integers(0, words, (300, 4))])
    for some in (np.arange(words)[:, None], rows[::2, :2], rows[::3, 1:], rows[:, [0, 3]], rows):
        backoff = rng.normal(size=len(some)) * rng.integers(0, 2, len(some))
        builder.add(some, -5 * rng.random(len(some)), backoff)
    asked = np.concatenate([rows[:: 1 + len(rows) // 20_000], rows[:1500], rows[-900:]])
    near = (asked + rng.choice([0, 0, 0, 0, 1, -1, 256], asked.shape)) % words
    return builder.finish(), np.concatenate([asked, near, asked[:, [1, 2, 0, 3]]]).astype(np.uint32)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("words", [1, 2, 128, 129, 256, 257, 9000, 140_000])
def test_searches_agree_with_the_table(words, options):
    table, rows = model(words)
    query = TrieQuery(lmcore_build(table, OPTIONS[options]), 4, table.vocab)
    check_against_table(query, checked_table(query, table, options == "quantised"), rows)


def test_a_cpu_that_is_slow_at_deposits_finds_the_same(monkeypatch):
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "znver2")
    table, rows = model(257)
    query = TrieQuery(lmcore_build(table, OPTIONS["chopped"]), 4, table.vocab)
    check_against_table(query, checked_table(query, table, False), rows)


@pytest.mark.parametrize(("words", "bits"), [(1, 0), (2, 1), (128, 7), (129, 8), (257, 9)])
def test_words_and_pointers_take_the_fewest_bits(words, bits):
    table, _ = model(words)
    widths = [Widths(*row) for row in lmcore_build(table, OPTIONS["whole"])["field widths"]]
    assert [level.tag_bits + level.word_bits for level in widths[1:]] == [bits] * 3
    pointer_bits = [len(level).bit_length() for level in table.levels[1:]]
    assert [level.pointer_bits for level in widths[:-1]] == pointer_bits


def after_zeros(count, array):
    longer = np.zeros(count + len(array), array.dtype)
    longer[count:] = array
    return longer


@pytest.mark.parametrize("options", ["whole", "chopped"])
def test_an_order_may_pass_2_to_the_32_bits(options):
    """The bigrams move up behind entries that nothing points to, whose pages are never touched."""
    table, rows = model(9000)
    image, skipped = dict(lmcore_build(table, OPTIONS[options])), 1 << 28
    unigrams, bigrams = (Widths(*row) for row in image["field widths"][:2].tolist())
    count, stride = bigrams.entries, bigrams.word_bits + bigrams.prob_bits + bigrams.backoff_bits
    assert skipped * stride > 1 << 32
    image["field widths"][0] = unigrams._replace(pointer_bits=29)
    image["field widths"][1] = bigrams._replace(entries=count + skipped)
    image["1-gram pointers"] = bit_array(29 * 9001)
    Field(0, 29, 29).write(image["1-gram pointers"], table.child_starts(1) + np.uint32(skipped))
    pointers = skipped // 16 if options == "chopped" else skipped // 8 * bigrams.pointer_bits
    shifts = {"tags": skipped, "records": skipped // 8 * stride, "pointers": pointers}
    for part, items in shifts.items():
        image[f"2-gram {part}"] = after_zeros(items, image[f"2-gram {part}"])
    starts, words = tier_starts(count + skipped), table.levels[1].word
    fences = image["2-gram fences"] = np.zeros(starts[-1] + FAN, np.uint32)
    for start, step in zip(starts, (32, 512, 8192), strict=False):
        fences[start + skipped // step - 1 :][: len(words[::step])] = words[::step]
    check_against_table(TrieQuery(image, 4, table.vocab), table, rows)
