"""Neither a bound on memory nor the threads change the files that we write, or what we read."""

import dataclasses
import functools
import io
import random

import numpy as np
import pytest

import kenlm_writer
import lmcore
from kenlm_tools import arpa_text, shuffled_sections
from kenlm_writer import STAGGERED, TRIE, case
from lmcore.arpa import Listed, open_arpa
from lmcore.spill import Workspace
from lmcore.spill.memory import Budget
from lmcore.table import table_from_entries
from lmcore_conformance.oracle import Oracle
from lmcore_kenlm_binary.writing import CodeBits, Form, write
from lmcore_kenlm_binary.writing.bins import bin_means

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")

BOUNDS = [(1 << 10, 1), (1 << 16, 3), (None, 3)]  # and threads
FORMS = {
    "probing": Form(),
    "-v -p 1.05": Form(has_words=False, multiplier=1.05),
    "trie": Form(True),
    "-a 255": Form(True, most_moved=255),
    "-q 8 -a 2": Form(True, codes=CodeBits(8, 8), most_moved=2),
    "-q 3 -b 11 -v": Form(True, False, codes=CodeBits(3, 11)),
    "-q 5 -b 1": Form(True, codes=CodeBits(5, 1)),
}


@functools.cache
def model(kind):
    """Each order takes several steps of the smallest workspace, and lacks suffixes."""
    words = tuple(f"w{number}" for number in range(600))
    oracle, _ = case(1, 4, pruned=True, words=words, size=250)
    if kind == "no contexts":
        chance = random.Random(0)
        kept = {k: v for k, v in oracle.listed.items() if len(k) in (1, 4) or chance.random() < 0.3}
        oracle = Oracle(4, kept)
    sections = shuffled_sections(oracle, 0)
    if kind != "wrong counts":
        return arpa_text(sections)
    sections[3] += sections[3][:5]
    arpa = arpa_text(sections).replace(f"ngram 2={len(sections[1])}", "ngram 2=70")
    return arpa.replace(f"ngram 3={len(sections[2])}", "ngram 3=500000")


def written(path, form, space=None, batch=1 << 20):
    with open_arpa(path) as listing, io.BytesIO() as file:
        longer = (
            Listed(*(column[start : start + batch] for column in listed))
            for listed in listing.longer
            for start in range(0, len(listed.rows), batch)
        )
        write(dataclasses.replace(listing, longer=longer, space=space), file, form)
        return file.getvalue()


def assert_same_at_any_bound(path, form):
    expected = written(path, form)
    for memory, threads in BOUNDS:
        with Workspace(Budget(memory), None, threads) as space:
            assert written(path, form, space, batch=100 * threads) == expected


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "kind", ["no suffixes", pytest.param("no contexts", marks=pytest.mark.slow)]
)
def test_every_form(tmp_path, kind, form):
    (path := tmp_path / "model.arpa").write_text(model(kind), "utf-8")
    assert_same_at_any_bound(path, FORMS[form])


@pytest.mark.parametrize("form", ["probing", "trie"])
def test_wrong_counts_and_repeated_lines(tmp_path, form):
    (path := tmp_path / "model.arpa").write_text(model("wrong counts"), "utf-8")
    assert_same_at_any_bound(path, FORMS[form])


def test_rest_costs_in_tables_that_are_rebuilt(tmp_path):
    (path := tmp_path / "model.arpa").write_text(model("no contexts"), "utf-8")
    words = [(word,) for word in lmcore.load(path).vocab]
    models = []
    for n in (1, 2, 3):
        lower = tmp_path / f"{n}.arpa"
        lower.write_text(Oracle(n, dict.fromkeys(words, (-7.25 * n, 0.0))).arpa(), "utf-8")
        models.append(lmcore.load(lower))
    assert_same_at_any_bound(path, form := Form(rest_models=models))
    rests = np.frombuffer(content := written(path, form), "<f4", len(content) // 4)
    entries = [len(level) for level in lmcore.load(path).query.table().levels[:3]]
    assert [np.count_nonzero(rests == -7.25 * n) for n in (1, 2, 3)] == entries


@pytest.mark.parametrize("memory", [None, 1 << 10])
@pytest.mark.parametrize(("count", "bins"), [(0, 2), (5, 16), (3000, 1), (3000, 254)])
def test_bins_hold_equal_shares_of_the_sorted_values(memory, count, bins):
    values = (np.random.default_rng(0).integers(-900, 300, count) / 64).astype(np.float32)
    expected, ordered = [-np.inf], np.sort(values).astype(np.float64)
    for number in range(bins):
        share = ordered[count * number // bins : count * (number + 1) // bins]
        expected.append(np.float32(share.mean()) if len(share) else expected[-1])
    with Workspace(Budget(memory), None, 1) as space:
        assert bin_means(space, np.array_split(values, 7), count, bins).tolist() == expected[1:]


@pytest.mark.parametrize("form", ["trie", "-a 255", "-q 8 -a 2"])
@pytest.mark.parametrize(("memory", "threads"), BOUNDS[:2])
def test_a_trie_gives_its_entries_at_any_bound(tmp_path, form, memory, threads):
    (source := tmp_path / "model.arpa").write_text(model("no contexts"), "utf-8")
    (path := tmp_path / "model.bin").write_bytes(written(source, FORMS[form]))
    lm = lmcore.load(path)
    with Workspace(Budget(memory), None, threads) as space:
        entries = lm.query.streamed_entries(space)
        table = table_from_entries(space, lm.vocab, entries, lm.counts).in_memory()
        assert space.kept == 0
    for level, expected in zip(table.levels, lm.query.table().levels, strict=True):
        for name, column in vars(expected).items():
            np.testing.assert_array_equal(getattr(level, name), column, name, strict=True)


@pytest.mark.parametrize(("form", "streams"), [(TRIE, True), (STAGGERED, False)], ids=str)
def test_hidden_blanks_need_the_whole_table_only_if_they_change_a_score(tmp_path, form, streams):
    entries = {(word,): (-1.0, -0.125) for word in ("<unk>", "<s>", "</s>", *"abcdyz")}
    entries |= {tuple(ngram): (-0.3, -0.25) for ngram in ("ab", "yb", "cd", "abc", "ybc")}
    oracle = Oracle(4, entries | {tuple("abcd"): (-0.1, 0.0)})
    kenlm_writer.write(path := tmp_path / "model.bin", oracle, form, unmarked=[("b", "c")])
    with Workspace(Budget(1 << 10), None, 1) as space:
        assert (lmcore.load(path).query.streamed_entries(space) is not None) == streams


def test_a_repeated_record_is_noticed_where_two_steps_meet(tmp_path):
    words = [f"w{number}" for number in range(70)]
    entries = {(word,): (-1.0, 0.0) for word in ("<unk>", *words)}
    oracle = Oracle(2, entries | {(word, "w0"): (-1.0, 0.0) for word in words})
    kenlm_writer.write(path := tmp_path / "model.bin", oracle, TRIE)
    content, width = path.read_bytes(), 7 + 31
    start = content.rindex(b"<unk>\0") - ((71 * width + 7) // 8 + 8)
    bits = int.from_bytes(content[start:], "little") ^ ((64 ^ 65) << (64 * width))
    path.write_bytes(content[:start] + bits.to_bytes(len(content) - start, "little"))
    with (
        Workspace(Budget(1 << 10), None, 1) as space,
        pytest.raises(lmcore.FormatError, match="2-grams are out of order"),
    ):
        lmcore.load(path).query.streamed_entries(space)
