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
        [line.split() for line in LINES],
        (tuple(line.encode().split()) for line in LINES),
        [LINES[0].split(), *LINES[1:]],
        dict.fromkeys(LINES),
        tmp_path / "text",
        batch,
        lmcore.Batch(np.repeat(batch.ids.astype(np.int16), 2)[::2], batch.offsets.tolist()),
    ):
        assert lm.score_batch(lines).tolist() == totals


def arrow_columns(texts):
    arrow = pytest.importorskip("pyarrow")
    plain = arrow.array(texts)
    return [
        plain,
        plain.cast(arrow.large_string()),
        plain.cast(arrow.binary()),
        plain.cast(arrow.string_view()),
        plain.dictionary_encode(),
        arrow.array([None, "before", *texts, None])[2:-1],
        arrow.chunked_array([plain[:1], plain[:0], plain[1:]]),
    ]


def test_arrow_arrays(lm):
    arrow = pytest.importorskip("pyarrow")
    texts = [*LINES, "the fog\ncovers the island"] * 5000
    for column in arrow_columns(texts):
        assert np.array_equal(lm.score_batch(column), lm.score_batch(texts))
        assert np.array_equal(lm.perplexities(column), lm.perplexities(texts))
    tokens = arrow.array([line.split() for line in LINES])
    assert lm.score_batch(tokens).tolist() == lm.score_batch(LINES).tolist()
    assert lm.score_batch(arrow.array([], arrow.string())).shape == (0,)
    for wrong, message in (
        (arrow.array(["a"] * 20_000 + [None]), "row 20000 of the Arrow array is null"),
        (arrow.array([1]), "not of int64"),
        (arrow.array([{"string": "a"}]), "not of struct"),
        (arrow.table({"url": ["a"], "content": ["a"]}), r"table\['content'\]"),
        (arrow.record_batch({"text": ["a"]}), r"table\['text'\]"),
    ):
        with pytest.raises(lmcore.InputError, match=message):
            lm.score_batch(wrong)


def test_padded_ids(lm):
    batch = lmcore.Batch.from_padded(np.array([[3, 4, -100], [-1, -1, -1], [5, 6, 7]]), [2, 0, 3])
    assert (batch.ids.tolist(), batch.offsets.tolist()) == ([3, 4, 5, 6, 7], [0, 2, 2, 5])
    assert len(lmcore.Batch.from_padded([], [])) == 0


@pytest.mark.slow
def test_torch_tensors_and_data_frames(lm):
    torch, pandas = pytest.importorskip("torch"), pytest.importorskip("pandas")
    batch = lmcore.Batch.from_padded(torch.tensor([[3, 4], [5, -100]]), torch.tensor([2, 1]))
    assert (batch.ids.tolist(), batch.offsets.tolist()) == ([3, 4, 5], [0, 2, 3])
    frame = pandas.DataFrame({"text": LINES}, index=["columns", "b", "c"])
    assert lm.score_batch(frame["text"]).tolist() == lm.score_batch(LINES).tolist()
    with pytest.raises(lmcore.InputError, match=r"DataFrame.*table\['text'\]"):
        lm.score_batch(frame)


@pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
@pytest.mark.parametrize("eos", [False, True])
@pytest.mark.parametrize("bos", [False, True])
def test_small_lists_give_what_the_general_path_gives(lm, bos, eos):
    long = " ".join(["the", "a"] * 5000)
    for _ in range(20):  # until odd text no longer goes to the general path for advice
        lm.score_batch([*LINES, "zeppelin"])
    for lines in ([""], LINES[:1], [*LINES, "fog\nthe"], [long, "a", long], [""] * 3000, []):
        assert np.array_equal(
            lm.score_batch(lines, bos, eos), lm.score_batch(iter(lines), bos, eos)
        )
        assert lm.perplexity(lines, bos, eos) == lm.perplexity(iter(lines), bos, eos)
        small, general = (vars(lm.token_scores(some, bos, eos)) for some in (lines, iter(lines)))
        for name, array in general.items():
            assert small[name].dtype == array.dtype
            assert np.array_equal(small[name], array)


def test_documents_have_a_perplexity_each(lm):
    documents = ["the ferry leaves\nthe harbour\n", "", "the keeper"]
    expected = [lm.perplexity(text.split("\n")).perplexity for text in documents]
    assert lm.perplexities(documents).tolist() == pytest.approx(expected, abs=1e-6)
    assert lm.perplexities([]).dtype == np.float64
    lower = lmcore.Preparation(lowercase=True)
    assert lm.perplexities(["The KEEPER"], lower)[0] == lm.perplexities(["the keeper"])[0]
    assert lm.score_batch(["The KEEPER"], preparation=lower)[0] == lm.score("the keeper")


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
    assert f"perplexity={result.perplexity}" in repr(result)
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
    "word id -1 is": lambda lm: lm.advance_batch([()], np.array([-1])),
    "word id 999 at position 1": lambda lm: lm.advance_batch([(), ()], np.int32([1, 999])),
    r"columns 'id', 'text'.*table\['text'\]": lambda lm: lm.score_batch({"id": [1], "text": ["a"]}),
    r"a dict with the columns 'body'": lambda lm: lm.perplexities({"body": "the ferry"}),
    "not a record": lambda lm: lm.perplexity([{"text": "the ferry"}]),
    "'the ferry' is empty or holds white space": lambda lm: lm.encode([["a"], ["the ferry"]]),
    "word ids as an lmcore.Batch": lambda lm: lm.score_batch([[1, 2]]),
    "length 3 does not fit": lambda lm: lmcore.Batch.from_padded([[1, 2]], [3]),
    "1 lengths": lambda lm: lmcore.Batch.from_padded([[1], [2]], [1]),
    "two dimensions": lambda lm: lmcore.Batch.from_padded([1, 2], [1, 1]),
    "expected an lmcore.Preparation": lambda lm: lm.score_batch(["a"], preparation="cc_net"),
    "prepared already": lambda lm: lm.score_batch(
        lm.encode(LINES), preparation=lmcore.Preparation()
    ),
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
        ("Ferry", "1 of 1 word is unknown, and it would be known after lower-casing"),
        ("The Ferry waits", "2 of 3 words are unknown.*lower-casing"),
        ("the \N{LATIN SMALL LIGATURE FI}sh", "case folding"),
        ("the \N{FULLWIDTH LATIN SMALL LETTER F}og", "NFKC"),
        ("ferry, keeper; harbour. (fog)", "4 of 4 words are unknown.*tokenise"),
        ("le bac quitte le port", "5 of 5 words are unknown.*language"),
        ("q x z j q", "single characters"),
    ],
)
def test_text_that_does_not_suit_the_model_warns_once(lm, line, message, recwarn):
    with pytest.warns(lmcore.LMWarning, match=message) as caught:
        lm.perplexity([line])
    assert caught[0].filename == __file__
    lm.perplexity([line])
    assert not recwarn.list


@pytest.mark.filterwarnings("ignore:.*discount")
def test_a_model_of_characters_names_its_option():
    lm = lmcore.train(["今 天 早 上", "今 天 晚 上"], 2)
    with pytest.warns(lmcore.LMWarning, match="1 of 1 word.*--chars"):
        lm.score_batch(["今天早上"])
    cut = lm.score_batch(["今天 早上"], preparation=lmcore.Preparation(chars=True))
    assert cut[0] == lm.score("今 天 早 上")


@pytest.mark.filterwarnings("ignore:.*discount")
@pytest.mark.parametrize("backend", ["probing", "regex_pda"])
def test_a_model_in_a_code_page_is_noticed_and_recoded(backend, tmp_path):
    right = lmcore.train(["le café", "le thé"], 2)
    right.to_arpa(arpa := tmp_path / "m.arpa")
    arpa.write_bytes(arpa.read_text("utf-8").encode("cp1252"))
    with pytest.warns(lmcore.LMWarning, match="UTF-8"):
        lmcore.load(arpa, backend).save(tmp_path / "m.lm")
    with pytest.warns(lmcore.LMWarning, match="--encoding cp1252"):
        lmcore.load(tmp_path / "m.lm").score_batch(["le café"])
    for path in (arpa, tmp_path / "m.lm"):
        lm = pickle.loads(pickle.dumps(lmcore.load(path, encoding="cp1252")))
        assert lm.score("le café") == right.score("le café")


def test_plain_unknown_words_do_not_warn(lm, recwarn):
    lm.perplexity(["zeppelin café"])
    lm.perplexity(["<s> the ferry"], bos=False)
    assert not recwarn.list


def test_built_in_calls_leak_no_references(lm):
    word, state = "".join(["fer", "ry"]), lm.advance(lm.begin_state(), "the")[1]
    lines, beam, ids = [word], lm.state_batch([state]), np.array([3])

    def calls():
        lm.score(word), lm.advance(state, word), lm.advance_batch(beam, ids)
        lm.score_batch(lines), lm.token_scores(lines), lm.perplexity(lines)

    calls()
    watched = word, state, str, tuple, lines, ids
    before = [sys.getrefcount(item) for item in watched], sys.getallocatedblocks()
    for _ in range(5000):
        calls()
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
    if sys.platform == "win32":  # it has no fork
        return
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(lm.perplexity(lines) != expected), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0
