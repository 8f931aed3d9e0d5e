"""`lmcore build_binary` against the oracle, on files that KenLM's own tool refuses too."""

import gzip

import numpy as np
import pytest

import lmcore
from kenlm_tools import arpa_text, shuffled_sections
from kenlm_writer import FORMS, Form, case, with_blanks, write
from lmcore_conformance.models import generated
from lmcore_conformance.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:the text has")

STRUCTURES = ["probing", "trie"]
MANY = tuple(f"w{number}" for number in range(40))


@pytest.fixture
def build(cli, tmp_path):
    """Build an ARPA text, and return the path of the result and what was said."""

    def run(arpa, *flags):
        (source := tmp_path / "model.arpa").write_text(arpa, "utf-8")
        status, out, err = cli("build_binary", *flags, source, tmp_path / "model.bin")
        assert (status, out) == (0, "") and err.endswith("\nSUCCESS\n"), err
        return tmp_path / "model.bin", err

    return run


def assert_totals(path, oracle, sentences):
    totals = lmcore.load(path).score_batch(list(map(" ".join, sentences)))
    assert totals.tolist() == list(map(oracle.total, sentences))


@pytest.mark.parametrize("form", [form for form in FORMS if not form.bits], ids=str)
@pytest.mark.parametrize("order", [2, 5])
def test_pruned_models(build, form, order):
    oracle, sentences = case(order, order, pruned=True, size=30)
    path, _ = build(arpa_text(shuffled_sections(oracle, 0)), *form.arguments)
    assert_totals(path, oracle, sentences)


@pytest.mark.parametrize("most_moved", [None, 0, 3, 255])
def test_a_trie_has_the_bytes_of_the_plain_writer(build, tmp_path, most_moved):
    oracle, _ = case(1, 4, words=MANY, size=60)
    write(plain := tmp_path / "plain.bin", oracle, form := Form(True, most_moved))
    assert build(oracle.arpa(), *form.arguments)[0].read_bytes() == plain.read_bytes()


def test_codes_stand_for_the_means_of_equal_bins(build):
    entries = {(word,): (-1.0, 0.0) for word in ("<unk>", "<s>", "</s>", *"abcd")}
    entries |= {
        ("a", word): (prob, 0.0) for word, prob in zip("abcd", [-8, -7, -5, -1], strict=True)
    }
    lm = lmcore.load(build(Oracle(2, entries).arpa(), "-q", "1", "trie")[0])
    assert [lm.score(f"a {word}", False, False) + 1 for word in "abcd"] == [-7.5, -7.5, -3, -3]


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("seed", range(4))
def test_missing_contexts_and_more_blanks_than_spare_slots(build, structure, seed):
    full, sentences = generated(seed, 5, (*MANY, "<s>", "</s>", "<unk>"), sentences=40, listed=1)
    entries = {
        ngram: (-1.5 - place / 64, -0.25 * (len(ngram) < 5))
        for place, ngram in enumerate(full.listed)
        if len(ngram) in (1, 5) or place % 9 < seed
    }
    oracle = Oracle(5, entries)
    path, _ = build(oracle.arpa(), structure)
    assert_totals(path, oracle, sentences)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("declared", [0, 3, 10**4, 10**15])
def test_wrong_counts_and_repeated_lines(build, structure, declared):
    oracle, sentences = case(2, 3, words=MANY, size=60)
    sections = shuffled_sections(oracle, 0)
    size = build(arpa_text(sections), structure)[0].stat().st_size
    sections[1].append("-9\t" + sections[1][0].split("\t")[1])
    arpa = arpa_text(sections).replace(f"ngram 2={len(sections[1])}", f"ngram 2={declared}")
    path, said = build(arpa, structure)
    assert "counts are wrong" in said and "1 duplicate n-gram" in said
    assert path.stat().st_size == size
    assert_totals(path, oracle, sentences)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("order", "warning"), [(1, "written as order 2"), (7, "-DKENLM_MAX_ORDER=7"), (32, "order 32")]
)
def test_orders_that_a_stock_kenlm_lacks(build, structure, order, warning):
    oracle, sentences = case(4, order, size=3)
    path, said = build(oracle.arpa(), structure)
    assert warning in said
    assert_totals(path, oracle, sentences)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_any_source_that_lists_its_ngrams(cli, build, tmp_path, structure):
    oracle, sentences = case(5, 4, pruned=True)
    build(oracle.arpa(), "trie")
    lmcore.load(tmp_path / "model.arpa").save(tmp_path / "model.lm")
    (tmp_path / "model.gz").write_bytes(gzip.compress(oracle.arpa().encode()))
    for source in *(tmp_path / f"model.{ending}" for ending in ("lm", "gz", "bin")), "-":
        assert (
            cli("build_binary", structure, source, tmp_path / "out", stdin=oracle.arpa()).status
            == 0
        )
        assert_totals(tmp_path / "out", oracle, sentences)


def test_rest_costs_are_the_lower_models_scores(build, tmp_path):
    oracle, sentences = case(8, 3, pruned=True)
    lower = [Oracle(n, {k: (-7.25 * n, 0.0) for k in oracle.listed if len(k) <= n}) for n in (1, 2)]
    for model in lower:
        (tmp_path / f"{model.order}.arpa").write_text(model.arpa(), "utf-8")
    path, _ = build(oracle.arpa(), "-r", f"{tmp_path / '1.arpa'} {tmp_path / '2.arpa'}")
    assert_totals(path, oracle, sentences)
    rests = np.frombuffer(path.read_bytes(), "<f4", path.stat().st_size // 4)
    assert np.count_nonzero(rests == -7.25) == len(oracle.words)
    assert np.count_nonzero(rests == -14.5) == sum(
        len(ngram) == 2 for ngram in with_blanks(oracle).entries
    )


def test_one_bit_backoffs_are_warned_of_and_cannot_be_converted(build):
    path, said = build(case(9, 3)[0].arpa(), "-q", "8", "-b", "1", "trie")
    assert "one bit holds no backoff" in said
    with pytest.raises(lmcore.BackendError, match="one-bit backoffs"):
        lmcore.load(path, "probing")


def test_the_estimate_is_the_size_without_header_and_words(cli, build, tmp_path):
    oracle, _ = case(6, 3)
    rows = (
        ["-v"],
        None,
        ["-v", "trie"],
        ["-vq8", "trie"],
        ["-va22", "trie"],
        ["-vq8", "-a22", "trie"],
    )
    sizes = [flags and build(oracle.arpa(), *flags)[0].stat().st_size - 136 for flags in rows]
    status, out, err = cli("build_binary", tmp_path / "model.arpa")
    estimates = [int(line.split()[1]) for line in err.splitlines()[2:]]
    assert (status, out) == (0, "")
    assert [size or estimates[1] for size in sizes] == estimates


@pytest.mark.parametrize(
    ("arguments", "old", "new", "cause"),
    [
        ("-b 4 trie IN OUT", "", "", "give -q as well"),
        ("-q 8 IN OUT", "", "", "only a trie can be quantised"),
        ("-q 26 trie IN OUT", "", "", "1<=x<=25"),
        ("-p 1 IN OUT", "", "", "above 1"),
        ("-p nan IN OUT", "", "", "above 1"),
        ("-u 3 IN OUT", "", "", "0 or less"),
        ("-S much IN OUT", "", "", "-S takes a size"),
        ("-S 1G --memory 1G IN OUT", "", "", "give one of them"),
        ("-T . --temp-dir . IN OUT", "", "", "give one of them"),
        ("-T absent/lm trie IN OUT", "", "", "no folder absent"),
        ("--threads 0 IN OUT", "", "", "threads"),
        ("-r IN trie IN OUT", "", "", "only a probing file"),
        ("-r IN IN OUT", "", "", "need 2 models"),
        ("tree IN OUT", "", "", "probing or trie, not 'tree'"),
        ("trie OUT", "", "", "give OUT as well"),
        ("IN IN", "", "", "also an input"),
        ("OUT IN", "", "", "only hashes of its n-grams"),
        ("IN OUT", "<s>", "start", "no <s>; build_binary -s"),
        ("trie IN OUT", "</s>", "end", "no </s>; build_binary -s"),
        ("IN OUT", "2-grams:\n-", "2-grams:\n", "is positive; build_binary -i"),
        ("IN OUT", "ngram 3", "ngram 2", "no line `ngram 3=COUNT`"),
        ("trie IN OUT", "\\end\\", "-1", "cut short"),
    ],
)
def test_a_fault_is_named_and_the_output_stays(cli, build, tmp_path, arguments, old, new, cause):
    arpa = arpa_text(shuffled_sections(case(7, 3)[0], 0))
    out, source = build(arpa)[0], tmp_path / "model.arpa"
    source.write_text(arpa.replace(old, new), "utf-8")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli(
        "build_binary", *({"IN": source, "OUT": out}.get(a, a) for a in arguments.split())
    )
    assert outcome.status == 1 and cause in outcome.err and outcome.err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_positive_log_probability_is_zero_on_request(build):
    entries = {("<unk>",): (-1.0, 0.0), ("a",): (0.5, 0.0), ("a", "a"): (0.25, 0.0)}
    assert lmcore.load(build(Oracle(2, entries).arpa(), "-is")[0]).score("a a a", False, False) == 0


def test_text_is_replaced_only_on_request(cli, demo_arpa, tmp_path):
    (text := tmp_path / "notes.txt").write_text("my notes\n")
    assert "--overwrite" in cli("build_binary", demo_arpa, text).err
    assert text.read_text() == "my notes\n"
    assert cli("build_binary", "--overwrite", demo_arpa, text).status == 0
    assert lmcore.load(text).backend == "kenlm_binary"
