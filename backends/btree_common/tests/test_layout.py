"""The builder against a naive twin, the table that comes back, and the limits."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import btree_cases as cases
import lmcore
from lmcore import stored
from lmcore.config import parse_config
from lmcore.errors import InputError
from lmcore_btree import build
from lmcore_btree.backend import describe
from lmcore_btree.query import BTrieQuery

SAVED = Path(__file__).parent / "data" / "layout-1.lm"


def btree(entries, k):
    """Section 4.1 of the paper: (keys, children)."""
    if len(entries) < k:
        return entries, []
    if len(entries) < 2 * k:
        return entries[: k - 1], [*[([], [])] * (k - 1), btree(entries[k - 1 :], k)]
    keys, children = [], []
    for part in np.array_split(np.arange(len(entries) - (k - 1)), k):
        children.append(btree(entries[: len(part)], k))
        keys, entries = keys + entries[len(part) : len(part) + 1], entries[len(part) + 1 :]
    return keys, children


def naive_nodes(table, k):
    """Place every node breadth-first, then write each one."""
    trees = {(1, word): ([word], []) for word in range(len(table.vocab))}
    for n in range(2, table.order + 1):
        starts = table.child_starts(n - 1).tolist()
        for suffix in range(len(starts) - 1):
            trees[n, suffix] = btree(list(range(starts[suffix], starts[suffix + 1])), k)

    placed, roots, end = [], {}, 0
    for (n, suffix), tree in trees.items():
        roots[n, suffix] = end, k if tree[1] else len(tree[0])
        waiting = [(tree, [])]
        for (keys, children), parents_edges in waiting:
            edges, length = [], len(keys) * (2 if n == table.order else 4)
            waiting += [(child, edges) for child in children]
            placed.append((n, end, keys, edges))
            parents_edges[-1:] = [end, end := end + length + (k + 1) * bool(children)]

    words = []
    for n, place, keys, edges in placed:
        level, values = table.levels[n - 1], []
        for entry in keys:
            extension, size = roots.get((n + 1, entry), (0, 0))
            words.append(int(level.word[entry]) * 2 ** k.bit_length() + size)
            values.append(level.prob[entry].view(np.uint32))
            if n < table.order:
                zero = np.float32(-0.0 if level.keeps[entry] else 0.0)
                values += [(level.backoff[entry] or zero).view(np.uint32), extension - place]
        words += values + [edge - place for edge in edges]
    return words


def query_of(image, k=31):
    return BTrieQuery(
        "opencl", image, {"k": k, "device": "auto", "kernel": "auto"}, cases.table().vocab
    )


def assert_same_table(found):
    for ours, theirs in zip(found.levels, cases.table().levels, strict=True):
        for name, column in vars(theirs).items():
            assert np.array_equal(getattr(ours, name), column, equal_nan=True), name
        assert not np.signbit(ours.backoff[ours.backoff == 0]).any()


@pytest.mark.parametrize("k", [3, 4, 31, 32, 255])
def test_the_builder_matches_its_twin_and_gives_the_table_back(k):
    image = build.build_image(cases.table(), k)
    assert image["nodes"].tolist() == naive_nodes(cases.table(), k)
    assert_same_table(query_of(image, k).table())


def test_states_agree_with_probing():
    ours, theirs = cases.model("btree_gpu_opencl:k=3"), cases.model("probing")
    state = ()
    for word in " ".join(cases.sentences(every=20)).split():
        assert ours.advance(state, word) == theirs.advance(state, word)
        state = ours.advance(state, word)[1]


def spread_out(folder, gap):
    """The model's content, with `gap` words of a sparse file between the root and the rest."""
    content = stored.build(cases.table(), parse_config("btree_gpu_opencl"))
    packed, root = content.image["nodes"], 4 * len(content.vocab)
    nodes = np.memmap(folder / "sparse", np.uint32, "w+", shape=len(packed) + gap)
    nodes[:root], nodes[root + gap :] = packed[:root], packed[root:]
    nodes[3:root:4] += gap
    return dataclasses.replace(content, image={**content.image, "nodes": nodes})


def test_the_host_follows_offsets_to_the_end_of_their_range(tmp_path):
    assert_same_table(spread_out(tmp_path, (1 << 32) - (1 << 20)).query().table())


@pytest.mark.parametrize("kernel", ["serial", "cooperative"])
def test_kernels_follow_offsets_past_two_gigabytes(tmp_path, kernel):
    content = spread_out(tmp_path, (1 << 30) + 16)
    config = parse_config(f"btree_gpu_opencl:kernel={kernel}")
    try:
        lm = lmcore.Model(content.converted_to(config))
    except lmcore.LMError as error:
        pytest.skip(str(error))
    cases.assert_same_scores(lm, cases.sentences(every=10))


def test_limits_are_stated(monkeypatch):
    build._check_vocabulary(1 << 27, 31)
    with pytest.raises(InputError, match=r"134,217,729 words.* k=31 holds 134,217,728; lower k"):
        build._check_vocabulary((1 << 27) + 1, 31)
    monkeypatch.setattr(build, "MOST_WORDS", 1000)
    with pytest.raises(InputError, match=r"needs [\d,]+ bytes, and offsets reach 4,000"):
        build.build_image(cases.table(), 31)


def test_a_saved_file_still_opens(demo_arpa):
    lines = demo_arpa.with_suffix(".txt").read_text().splitlines()
    lm = lmcore.load(SAVED)
    assert (lm.backend, lm.counts) == ("btree_gpu_opencl:k=3", (53, 108, 144))
    assert lm.score("the ferry leaves the harbour at dawn") == pytest.approx(-3.668553)
    assert lm.score("dawn the at harbour leaves ferry the") == pytest.approx(-14.480770)
    assert np.array_equal(lm.score_batch(lines), lmcore.load(SAVED, "probing").score_batch(lines))


@pytest.mark.parametrize("k", [3, 31, 255])
def test_the_estimate_of_the_file_is_a_little_high(k):
    table = cases.table()
    counts = [len(level) for level in table.levels]
    size = build.build_image(table, k)["nodes"].nbytes
    needs = describe("opencl", "", ()).needs(counts, {"k": k})
    assert size <= needs.file <= 1.3 * size
