"""Every row of the input rules for ARPA files."""

import gzip
import io
import json
import math
import os
import random
import threading
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import lmcore
from arpa_cases import BAD, CLEAN, ODD, SAME, SCORES, TEXT, zstd
from lmcore.arpa.reader import open_arpa, read_arpa
from lmcore.text.code_pages import mismatch, recoded


@pytest.fixture
def load(tmp_path):
    def load_content(content, **options):
        path = tmp_path / "model"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lm = lmcore.load(path, **options)
        return lm, [str(warning.message) for warning in caught]

    return load_content


def scores(lm, text=TEXT):
    return lm.token_scores([text]).log10.tolist()


@pytest.mark.parametrize("form", SAME)
def test_forms_that_read_as_the_clean_file(load, form):
    lm, said = load(SAME[form])
    assert (scores(lm), said) == (SCORES, [])


def test_with_both_spellings_the_small_one_is_the_unknown_token(load):
    lm, said = load(CLEAN.replace("1=5", "1=6").replace("-2.5\t", "-7\t<UNK>\n-2.5\t"))
    assert scores(lm) == SCORES and lm.score("<UNK>", False, False) == -7
    assert len(said) == 1 and "both <unk> and <UNK>" in said[0]


def test_zstd_whole_and_cut(load, tmp_path):
    packed = zstd(CLEAN.encode(), tmp_path)
    assert scores(load(packed)[0]) == SCORES
    with pytest.raises(lmcore.FormatError, match="zstd data is cut short"):
        load(packed[:-5])


def test_a_pipe_that_gives_a_byte_at_a_time(tmp_path):
    def feed():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            for byte in gzip.compress(CLEAN.encode()):
                pipe.write(bytes([byte]))

    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=feed, daemon=True).start()
    assert scores(lmcore.load(tmp_path / "pipe")) == SCORES


@pytest.mark.parametrize("word", [b"caf\xe9", "a\xa0b".encode(), "\ufeff".encode(), b"\0", b"\\x"])
def test_words_are_bytes(load, word):
    lm, _ = load(CLEAN.encode().replace("café".encode(), word))
    assert scores(lm, TEXT.encode().replace("café".encode(), word)) == SCORES


def test_a_form_feed_is_part_of_a_word_in_a_model(load):
    lm, _ = load(CLEAN.replace("café", "a\fb"))
    assert lm.advance(lm.begin_state(), "a\fb")[0] == -0.375


@pytest.mark.parametrize("form", ODD)
def test_oddities_are_read_with_one_warning(load, form):
    content, warning, expected = ODD[form]
    lm, said = load(content)
    assert scores(lm) == expected
    assert len(said) == 1
    assert warning in said[0]


def test_the_missing_unknown_score_is_an_option(load):
    assert scores(load(ODD["no unknown"][0], unknown_log10=-7)[0])[3] == -7.25
    with pytest.raises(lmcore.InputError, match="0 or less"):
        load(CLEAN, unknown_log10=math.nan)


@pytest.mark.parametrize("form", BAD)
def test_errors_name_the_cause_and_the_line(load, form):
    with pytest.raises(lmcore.FormatError, match=BAD[form][1]):
        load(BAD[form][0])


def test_line_numbers_hold_across_blocks(load):
    lines = [f"-1.5\tword{number}" for number in range(200_000)]
    lines[150_000] = "oops\tword"
    with pytest.raises(lmcore.FormatError, match=":150004: the probability 'oops'"):
        load("\\data\\\nngram 1=200000\n\\1-grams:\n" + "\n".join(lines) + "\n\\end\\\n")


def nearest(text):
    """The nearest float32 by exact arithmetic, the even one on a tie."""
    exact, guess = Fraction(text), np.float32(float(text))
    near = [np.nextafter(guess, np.float32(side)) for side in (-np.inf, np.inf)] + [guess]
    return min(near, key=lambda x: (abs(Fraction(float(x)) - exact), x.view(np.uint32) & 1))


def test_numbers_are_correctly_rounded(tmp_path):
    rng, texts = random.Random(0), []
    for _ in range(1500):
        low = np.float32(-rng.random() * 10.0 ** rng.randint(-12, 12))
        tie = Decimal((float(low) + float(np.nextafter(low, np.float32(0)))) / 2)
        texts += [f"{tie:f}", f"{tie:f}{'' if tie % 1 else '.'}000000000000000000001"]
        texts += [f"{tie:.{digits}e}" for digits in (6, 8, 15, 16, 17, 20)]
    body = "".join(f"{text}\t{number}\n" for number, text in enumerate(texts))
    (tmp_path / "m").write_text(f"\\data\\\nngram 1={len(texts)}\n\\1-grams:\n{body}\\end\\\n")
    with pytest.warns(lmcore.LMWarning):
        found = read_arpa(tmp_path / "m").table.levels[0].prob
    assert found[:-1].tolist() == [nearest(text) for text in texts]


def test_short_numbers_are_read_exactly_or_refused():
    rng = random.Random(0)
    texts = [f"{rng.random() * 10:.{rng.randrange(17)}f}" for _ in range(3000)]
    texts += ["0", "3.", "0.00000000000001", "9.99999999999999", "1.5e-3", "12.5", "1,25"]
    texts += [f"-{text}" for text in texts]
    body = "".join(f"-1\t{number}\t{text}\n" for number, text in enumerate(texts))
    with pytest.warns(lmcore.LMWarning), open_arpa(io.BytesIO(with_header(body))) as listing:
        found = listing.unigrams.backoff[:-1].tolist()
    assert found == [nearest(text.replace(",", ".")) for text in texts]
    for place in range(16):
        for byte in "/:x\0\xff":
            text = "0.12345678901234"[:place] + byte + "0.12345678901234"[place + 1 :]
            with pytest.raises(lmcore.FormatError, match="is not a number"):
                read_arpa(io.BytesIO(with_header(f"-{text}\tword\n")))


def with_header(unigrams):
    return f"\\data\\\nngram 1=1\n\\1-grams:\n{unigrams}\\end\\\n".encode("latin-1")


@pytest.mark.parametrize(
    ("text", "value"),
    [("-inf", -math.inf), ("-Infinity", -math.inf), ("-1.#INF", -math.inf), ("-1e39", -math.inf),
     ("-1e-40", 0), ("-1e-99999999999999999999", 0), ("\N{MINUS SIGN}2", -2), ("-99", -99)],
)  # fmt: skip
def test_extreme_numbers(load, text, value):
    assert scores(load(CLEAN.replace("-0.375", text))[0])[0] == value


@pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
def test_reference_models(reference):
    answers = sorted((reference / "arpa" / "expected").glob("*.jsonl"))
    assert answers
    for path in answers:
        cases = [json.loads(line) for line in path.read_bytes().splitlines()]
        lm = lmcore.load(reference / "arpa" / path.stem)
        found = lm.token_scores([case["text"] for case in cases])
        log10 = np.concatenate([case["log10"] for case in cases]).astype(np.float32)
        assert np.array_equal(found.log10, log10), path.stem
        assert found.matched.tolist() == [m for case in cases for m in case["matched"]], path.stem


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1252", "café"), ("gbk", "早上"), ("cp1251", "чай")]
)
def test_a_model_in_a_legacy_code_page(encoding, word):
    content = f"\\data\\\nngram 1=4\n\\1-grams:\n-1 <s>\n-1 </s>\n-2 <unk>\n-1 {word}\n\\end\\\n"
    with pytest.warns(lmcore.LMWarning, match="its words are not UTF-8.*--encoding"):
        vocab = read_arpa(io.BytesIO(content.encode(encoding))).table.vocab
    assert f"--encoding {encoding}" in mismatch(vocab, [b"zz", word.encode()])
    assert mismatch(vocab, [b"zz", word.encode(encoding) * 2]) is None
    good = read_arpa(io.BytesIO(content.encode(encoding)), encoding=encoding).table.vocab
    assert list(good) == list(recoded(vocab, encoding)) == ["<s>", "</s>", "<unk>", word]
    assert mismatch(good, ["thé".encode()]) is None
    with pytest.raises(lmcore.FormatError, match="not valid ascii"):
        recoded(vocab, "ascii")
