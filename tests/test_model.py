"""The Python API, on the default backend. The conformance suite checks the scores themselves."""

import copy
import math
import multiprocessing
import pickle
import sys

import numpy as np
import pytest

import lmcore

LINES = ["the ferry leaves the harbour", "", "the keeper mends the zeppelin"]


@pytest.fixture
def lm(demo_arpa):
    return lmcore.load(demo_arpa)


def test_the_exported_names_exist():
    assert all(getattr(lmcore, name) for name in lmcore.__all__)


def test_every_way_to_give_sentences(lm, tmp_path):
    totals = [lm.score(line) for line in LINES]
    (tmp_path / "text").write_text("\n".join(LINES))
    batch = lm.encode(LINES)
    for lines in (
        iter(LINES),
        np.array(LINES),
        [f"\t{line}\r\n".replace(" ", "\n").encode() for line in LINES],
        [bytearray(line.encode()) for line in LINES],
        tmp_path / "text",
        batch,
        lmcore.Batch(np.repeat(batch.ids.astype(np.int16), 2)[::2], batch.offsets.tolist()),
    ):
        assert lm.score_batch(lines).tolist() == totals


def test_single_lines_of_every_length(lm):
    for words in (*range(70), 4093, 4094, 4095, 8191, 8192, 8193):
        line = " ".join(["a"] * words)
        assert lm.score(line) == lm.score_batch([line])[0]


def test_perplexity(lm):
    tokens, result = lm.token_scores(LINES), lm.perplexity(LINES)
    assert (result.tokens, result.oovs, result.sentences) == (13, 1, 3)
    log10 = tokens.log10.astype(float)
    assert result.perplexity == pytest.approx(10 ** -log10.mean(), rel=1e-12)
    assert result.perplexity_without_oov == pytest.approx(10 ** -log10[~tokens.oov].mean())
    assert lm.perplexity(LINES * 9000) == lm.perplexity(lm.encode(LINES * 9000))
    assert math.isnan(lm.perplexity([]).perplexity)
    assert lmcore.Perplexity(-1000.0, 0.0, 1, 1, 1).perplexity == math.inf


MISTAKES = {
    "put a single sentence in a list": lambda lm: lm.score_batch("a b"),
    "not NoneType": lambda lm: lm.score_batch(["a", None]),
    "not list": lambda lm: lm.score(["a", "b"]),
    "array of integers": lambda lm: lmcore.Batch([0.5], [0, 1]),
    "one-dimensional": lambda lm: lmcore.Batch([[1]], [0, 1]),
    "start at 0": lambda lm: lmcore.Batch([1, 2], [0, 3]),
    "not decrease": lambda lm: lmcore.Batch([1, 2], [0, 9, 2]),
    "at position 1": lambda lm: lm.perplexity(lmcore.Batch([1, 999], [0, 2])),
    "expected a state": lambda lm: lm.advance("the", "ferry"),
    "another model's": lambda lm: lm.advance((1, 2, 3), "ferry"),
    "out of range": lambda lm: lm.advance((10**30,), "ferry"),
    "not ndarray": lambda lm: lm.advance((), np.array([1])),
    "not float": lambda lm: lm.advance((), 1.0),
    "one id a state": lambda lm: lm.advance_batch([(), ()], [1]),
    "k must be": lambda lm: lm.top_k((), -1),
    "temperature": lambda lm: lm.sample(temperature=0),
    "threads must be": lambda lm: lmcore.load("m", threads=0),
    "make a model with": lambda lm: lmcore.Model("model.arpa"),
    "expected a path": lambda lm: lmcore.load(None),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(lm, message):
    with pytest.raises(lmcore.InputError, match=message):
        MISTAKES[message](lm)


def test_a_batch_changed_after_it_was_made_is_checked_again(lm):
    batch = lm.encode(LINES)
    batch.offsets[1] = 10**9
    with pytest.raises(lmcore.InputError, match="offsets"):
        lm.score_batch(batch)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"the caf\xe9", "1 word that cannot be UTF-8"),
        ("<s> the ferry </s>", "1 line starting with <s>"),
        ("The Ferry waits", "2 of 3 words are unknown.*lower-casing"),
        ("the \N{LATIN SMALL LIGATURE FI}sh", "case folding"),
        ("the \N{FULLWIDTH LATIN SMALL LETTER F}og", "NFKC"),
    ],
)
def test_text_that_does_not_suit_the_model_warns_once(lm, line, message, recwarn):
    with pytest.warns(lmcore.LMWarning, match=message):
        lm.perplexity([line])
    lm.perplexity([line])
    assert not recwarn.list


def test_plain_unknown_words_do_not_warn(lm, recwarn):
    lm.perplexity(["zeppelin café"])
    lm.perplexity(["<s> the ferry"], bos=False)
    assert not recwarn.list


def test_built_in_calls_leak_no_references(lm):
    word, state = "".join(["fer", "ry"]), lm.advance(lm.begin_state(), "the")[1]
    lm.score(word), lm.advance(state, word)
    watched = word, state, str, tuple
    before = [sys.getrefcount(item) for item in watched], sys.getallocatedblocks()
    for _ in range(5000):
        lm.score(word), lm.advance(state, word)
    assert [sys.getrefcount(item) for item in watched] == before[0]
    assert sys.getallocatedblocks() < before[1] + 500


def test_pickling(lm, tmp_path):
    expected = lm.score(LINES[0])
    assert copy.deepcopy(lm).score(LINES[0]) == expected
    lm.save(tmp_path / "m")
    small = pickle.dumps(lm)
    assert len(small) < 500
    assert pickle.loads(small).score(LINES[0]) == expected
    lmcore.load(tmp_path / "m", "probing:multiplier=3").save(tmp_path / "m")
    with pytest.raises(lmcore.FileError, match="no longer holds"):
        pickle.loads(small)
    assert pickle.loads(pickle.dumps(lm)).score(LINES[0]) == expected


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_fork_and_under_spawn(demo_arpa):
    lm = lmcore.load(demo_arpa, threads=2)
    lines = LINES * 20_000
    expected = lm.perplexity(lines)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(lm.perplexity, [lines]).get(120) == expected
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(lm.perplexity(lines) != expected), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0
