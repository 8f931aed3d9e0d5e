"""Files from the tests' own writer, against the oracle; and against KenLM where it is installed."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest

import lmcore
from kenlm_writer import (
    FORMS,
    PROBING,
    SMALLEST,
    STAGGERED,
    TRIE,
    Form,
    case,
    murmur,
    with_blanks,
    write,
)
from lmcore_conformance.checks import check_decoder_queries, check_scores, exported, walk
from lmcore_conformance.oracle import Oracle

LISTING = [form for form in FORMS if form.trie and form.words]
MANY = tuple(f"w{number}" for number in range(300))

pytestmark = pytest.mark.filterwarnings("ignore:the text has")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.bin"


def stepped(lm, sentence):
    state, scores = lm.begin_state(), []
    for word in [*sentence, "</s>"]:
        log10, state = lm.advance(state, word)
        scores.append(log10)
    return scores


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("order", [2, 3, 6, 9, 32])
def test_scores_and_states(path, form, order):
    oracle, sentences = case(order, order, pruned=order < 9, size=8 if order < 32 else 2)
    oracle = write(path, oracle, form)
    lm = lmcore.load(path)
    assert (lm.backend, lm.order, lm.nbytes) == ("kenlm_binary", order, path.stat().st_size)
    check_scores(lm, oracle, sentences)
    check_scores(lm, oracle, sentences, bos=False, eos=False)
    for sentence in sentences:
        assert stepped(lm, sentence) == [token.log10 for token in oracle.sentence(sentence)]
    if form.words:
        walk(lm, oracle, sentences)


@pytest.mark.parametrize("form", [Form(multiplier=1.001), TRIE, SMALLEST], ids=str)
def test_crowded_tables_wide_nodes_and_long_sentences(path, form):
    oracle, sentences = case(1, 4, words=MANY, size=400)
    oracle = write(path, oracle, form)
    lm = lmcore.load(path)
    assert form != SMALLEST or len(lm._stored.image["2-gram offsets"]) > 80
    check_scores(lm, oracle, [*sentences, [word for each in sentences for word in each]])
    check_decoder_queries(lm, oracle, sentences[:10])


def test_children_that_defeat_interpolation(path):
    words = sorted((f"w{number}" for number in range(3000)), key=lambda w: murmur(w.encode()))
    entries = {(word,): (-3.0, -0.5) for word in ["<unk>", "<s>", "</s>", *words]}
    entries |= {(word, "</s>"): (-n / 64, 0.0) for n, word in enumerate(words[:120:2])}
    oracle = write(path, Oracle(2, entries), TRIE)
    check_scores(lmcore.load(path), oracle, [[word] for word in words[:130]])


@pytest.mark.parametrize("form", [PROBING, TRIE, SMALLEST], ids=str)
@pytest.mark.parametrize("specials", [("<s>", "</s>"), ("<unk>",)], ids=str)
def test_missing_special_words(path, form, specials):
    oracle, sentences = case(3, 3, specials=specials)
    oracle = write(path, oracle, form)
    lm = lmcore.load(path)
    assert lm.counts[0] == len(lm.vocab) == len(oracle.words)
    check_scores(lm, oracle, sentences)
    walk(lm, oracle, sentences)


@pytest.mark.parametrize("form", [PROBING, TRIE], ids=str)
def test_unk_with_no_backoff_is_kept_if_it_starts_a_bigram(path, form):
    entries = {(word,): (-1.0, 0.0) for word in ("<unk>", "<s>", "</s>", "a")}
    oracle = write(path, Oracle(2, entries | {("<unk>", "a"): (-0.25, 0.0)}), form)
    walk(lmcore.load(path), oracle, [["zz", "a"]])


@pytest.mark.parametrize("form", [PROBING, SMALLEST], ids=str)
def test_empty_orders(path, form):
    oracle, sentences = case(4, 2)
    oracle = write(path, Oracle(4, oracle.listed), form)
    check_scores(lmcore.load(path), oracle, sentences)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_kenlm_reads_the_writers_files_alike(path, form):
    kenlm = pytest.importorskip("kenlm", reason="KenLM's Python module is not installed")
    oracle, sentences = case(5, 5, pruned=True, words=MANY[:40], size=100)
    oracle = write(path, oracle, form)
    model = kenlm.Model(str(path))
    for sentence in sentences:
        assert list(model.full_scores(" ".join(sentence))) == oracle.sentence(sentence)


@pytest.mark.parametrize("form", LISTING, ids=str)
@pytest.mark.parametrize("specials", [("<unk>", "<s>", "</s>"), ("<s>", "</s>")], ids=str)
def test_a_trie_converts_and_exports(path, form, specials):
    oracle, sentences = case(6, 5, pruned=True, specials=specials)
    oracle = write(path, oracle, form)
    assert exported(lmcore.load(path)).entries == oracle.entries
    converted = lmcore.load(path, "probing")
    assert converted.backend == "probing"
    check_scores(converted, oracle, sentences)


def test_an_unmarked_context_hides_its_blank_as_in_kenlm(path):
    """`b c d` and `b c` are blanks. KenLM can leave `b c` unmarked, and then a state drops it."""
    entries = {(word,): (-1.0, -0.125) for word in ("<unk>", "<s>", "</s>", *"abcdyz")}
    entries |= {tuple(ngram): (-0.3, -0.25) for ngram in ("ab", "yb", "cd", "abc", "ybc")}
    write(path, Oracle(4, entries | {tuple("abcd"): (-0.1, 0.0)}), SMALLEST, unmarked=[("b", "c")])
    lm = lmcore.load(path)
    for first, matched in ("a", 4), ("y", 3), ("z", 2):
        scores = lm.token_scores([f"{first} b c d", "b"])
        assert scores.matched[3] == matched
        assert scores.log10[:5].tolist() == stepped(lm, [first, *"bcd"])


@pytest.mark.parametrize("seed", range(8))
def test_hidden_blanks_convert_to_the_same_bits(path, seed):
    oracle, sentences = case(seed, 4, pruned=True, words=("a", "b", "c"), size=12)
    blanks = with_blanks(oracle).entries.keys() - oracle.entries.keys()
    write(path, oracle, STAGGERED, unmarked=blanks)
    lines = list(map(" ".join, [*sentences, *itertools.product(oracle.words, repeat=4)]))
    scores = [lmcore.load(path, name).token_scores(lines).log10 for name in (None, "probing")]
    assert np.array_equal(*scores)


@pytest.mark.parametrize(
    ("form", "cause"),
    [(PROBING, "only hashes of its n-grams"), (Form(True, words=False), "hashes of its words")],
    ids=str,
)
def test_hashes_cannot_be_converted(cli, path, form, cause):
    write(path, case(7, 3)[0], form)
    with pytest.raises(lmcore.LMError, match=cause):
        lmcore.load(path, "probing")
    for command in "build", "export":
        outcome = cli(command, path, path.with_name("out"))
        assert outcome.status and cause in outcome.err and outcome.err.count("\n") == 1
    assert list(path.parent.iterdir()) == [path]


def test_a_vocabulary_of_hashes(path):
    oracle, _ = case(8, 2)
    write(path, oracle, TRIE)
    spelled = list(lmcore.load(path).vocab)
    write(other := path.with_name("other"), oracle, Form(True, words=False))
    vocab = pickle.loads(pickle.dumps(lmcore.load(other).vocab))
    assert list(map(vocab.find, spelled)) == list(range(len(vocab)))
    assert "zz" not in vocab and vocab.index("zz") == vocab.unknown == 0
    for attempt in (lambda: list(vocab), lambda: vocab.word(1), lambda: vocab.spellings):
        with pytest.raises(lmcore.LMError, match="cannot list words"):
            attempt()


@pytest.mark.parametrize("words", [True, False])
def test_a_word_listed_twice_keeps_its_first_id_in_a_probing_file(path, words):
    oracle, sentences = case(9, 3)
    oracle = write(path, oracle, Form(words=words), twice=["</s>"])
    with pytest.warns(lmcore.LMWarning, match="1 duplicate word"):
        check_scores(lmcore.load(path), oracle, sentences)


@pytest.mark.parametrize("form", [PROBING, TRIE], ids=str)
def test_words_with_a_nul_are_found_by_their_hashes(path, form):
    oracle, sentences = case(10, 3, words=("a", "a\0b", "\0", "b"))
    oracle = write(path, oracle, form)
    with pytest.warns(lmcore.LMWarning, match="NUL"):
        check_scores(lmcore.load(path), oracle, sentences)


@pytest.mark.parametrize("form", [PROBING, SMALLEST, FORMS[-1]], ids=str)
def test_pickles_with_its_file_and_without(path, form):
    oracle, sentences = case(11, 4)
    oracle = write(path, oracle, form)
    lm = lmcore.load(path)
    assert len(pickle.dumps(lm)) < 500
    check_scores(pickle.loads(pickle.dumps(lm)), oracle, sentences)
    path.unlink()
    check_scores(pickle.loads(pickle.dumps(lm)), oracle, sentences)


@pytest.mark.parametrize(("name", "form"), [("probing", PROBING), ("trie", SMALLEST)])
def test_saved_files_keep_opening(path, name, form):
    """`lm.save` wraps the file as it is. tests/data holds what the first release saved."""
    entries = {(word,): (-1.5, -0.25) for word in ("<unk>", "<s>", "</s>", "a", "b")}
    entries |= {
        ("a", "b"): (-0.5, -0.75),
        ("<s>", "a"): (-2.0, 0.0),
        ("<s>", "a", "b"): (-3.0, 0.0),
    }
    oracle = write(path, Oracle(3, entries), form)
    lmcore.load(path).save(saved := path.with_name(f"{name}.lm"))
    for file in saved, Path(__file__).parent / "data" / saved.name:
        check_scores(lmcore.load(file), oracle, [["a", "b", "a", "b", "zz"]])


@pytest.mark.parametrize("form", [PROBING, SMALLEST], ids=str)
def test_a_copy_is_free_of_its_file(path, form):
    oracle, sentences = case(13, 4)
    oracle = write(path, oracle, form)
    lm = lmcore.load(path, "kenlm_binary:copy=true")
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
    check_scores(lm, oracle, sentences)


def test_commands_know_the_file_by_its_content(cli, tmp_path):
    oracle, sentences = case(12, 3)
    oracle = write(path := tmp_path / "misnamed.arpa", oracle, SMALLEST)
    text = "".join(" ".join(sentence) + "\n" for sentence in sentences)
    assert "kenlm_binary" in cli("info", path).out
    assert cli("build", path, tmp_path / "ours.lm").status == 0
    assert cli("export", path, tmp_path / "out.arpa").status == 0
    totals = np.array(cli("score", path, stdin=text).out.split(), float)
    assert totals == pytest.approx([oracle.total(sentence) for sentence in sentences], abs=1e-4)
    for other in "ours.lm", "out.arpa":
        for command in ["score", "--words"], ["perplexity"]:
            assert cli(*command, tmp_path / other, stdin=text) == cli(*command, path, stdin=text)
