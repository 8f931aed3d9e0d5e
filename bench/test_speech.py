"""CTC beam search beside ctc-beam-decoder 0.2.0, in C++, on the reference logits and model.

Both get raw logits, one utterance a call, so each pays for its own log-softmax.
"""

import io
import json
import random

import numpy as np
import pytest

import lmcore
from lmcore_bench import data
from lmcore_bench.timing import Row
from lmcore_ctc import build_ctcdecoder, word_error_rate

PEER = "ctc-beam-decoder 0.2.0"
HOUR = 50 * 3600  # frames
SETS = pytest.mark.parametrize("name", ["calls", "books"])


class Speech:
    def __init__(self, folder, arpa):
        self.folder, self.arpa = folder, arpa
        with pytest.warns(lmcore.LMWarning, match="no <unk>"):
            self.model = lmcore.load(self.arpa)
        self.labels = json.loads((folder / "labels.json").read_text())
        self.logits = {n: list(np.load(folder / f"{n}.npz").values()) for n in ("calls", "books")}

    def ours(self, labels=None, threads=1):
        return build_ctcdecoder(labels or self.labels, self.model, threads=threads)

    def peer(self, labels=None, package="ctc_beam_decoder"):
        module = pytest.importorskip(package, reason=f"{package} is not installed")
        words = list(self.model.vocab)
        return module.build_ctcdecoder(labels or self.labels, str(self.arpa), unigrams=words)


@pytest.fixture(scope="module")
def loaded(reference):
    return Speech(reference / "speech", data.pruned_trigram(reference).arpa)


@pytest.fixture
def speech(standard, request):
    return request.getfixturevalue("loaded")


def one_by_one(decoder, utterances, **settings):
    return lambda: [decoder.decode(logits, **settings) for logits in utterances]


def row(work, utterances, peer, target):
    return Row(work, "", sum(map(len, utterances)), "frames", peer, target)


def check_agreement(ours, theirs):
    same = [a == b for a, b in zip(ours(), theirs(), strict=True)]
    assert sum(same) >= 0.99 * len(same)


@SETS
def test_reference_speech(name, speech, race):
    utterances = speech.logits[name]
    ours, theirs = (one_by_one(decoder, utterances) for decoder in (speech.ours(), speech.peer()))
    check_agreement(ours, theirs)
    race(row(name, utterances, PEER, 5), ours, theirs)


@SETS
def test_hotwords(name, speech, race):
    """200 words of five letters or more from other calls. The target is 1.3 times the time."""
    utterances, decoder = speech.logits[name], speech.ours()
    words = {
        word for word in (speech.folder / "calls_dev.txt").read_text().split() if word.isalpha()
    }
    hotwords = random.Random(0).sample(sorted(word for word in words if len(word) >= 5), 200)
    hot, plain = one_by_one(decoder, utterances, hotwords=hotwords), one_by_one(decoder, utterances)
    assert hot() != plain()
    race(row(f"{name}, 200 hotwords", utterances, "lmcore, with none", 0.77), hot, plain)


@SETS
def test_two_threads(name, speech, race):
    utterances, two, one = speech.logits[name], speech.ours(threads=2), speech.ours()
    assert two.decode_batch(utterances) == one.decode_batch(utterances)
    race(
        row(f"{name}, two threads", utterances, "lmcore, on one", 1.8),
        lambda: two.decode_batch(utterances),
        lambda: one.decode_batch(utterances),
        rounds=21,  # a round of `books` is only some 30 ms
    )


def as_pieces(beams, frames, cutter, rng):
    """Logits over pieces that have the doubts of these hypotheses, and a floor of noise."""
    blank = len(cutter)
    chances = 1e-7 * rng.lognormal(0, 2, (frames, blank + 1))
    for *_, words, _, total in beams:
        path = np.full(frames, blank, np.int64)
        for word, (start, end) in words:
            pieces = cutter.encode(word)
            path[np.linspace(start, end, len(pieces), endpoint=False, dtype=np.int64)] = pieces
        chances[np.arange(frames), path] += np.exp(total - beams[0][-1])
    return np.log(chances).astype(np.float32)


@SETS
def test_1024_pieces(name, speech, race):
    """The logits are made: from the 100 best readings, with no model, of 100 real utterances."""
    sentencepiece = pytest.importorskip("sentencepiece", reason="its extra is not installed")
    sentencepiece.SentencePieceTrainer.train(
        input=speech.folder / "calls_train.txt",
        model_writer=(file := io.BytesIO()),
        vocab_size=1023,
        model_type="bpe",
        num_threads=1,
        minloglevel=2,
    )
    cutter = sentencepiece.SentencePieceProcessor(model_proto=file.getvalue())
    labels, rng = [*map(cutter.id_to_piece, range(1023)), ""], np.random.default_rng(0)
    plain = build_ctcdecoder(speech.labels)
    utterances = [
        as_pieces(plain.decode_beams(logits), len(logits), cutter, rng)
        for logits in speech.logits[name][:100]
    ]
    ours, theirs = (one_by_one(d, utterances) for d in (speech.ours(labels), speech.peer(labels)))
    check_agreement(ours, theirs)
    race(row(f"{name}, 1,024 BPE labels", utterances, PEER, 3), ours, theirs)


@pytest.fixture
def hour(speech):
    """Both sets in turns, and as much of them again as fills an hour."""
    pairs = zip(speech.logits["calls"], speech.logits["books"], strict=True)
    return np.concatenate([logits for pair in pairs for logits in pair] * 2)[:HOUR]


def test_an_hour_takes_time_in_proportion(hour, speech, race):
    decoder, minutes = speech.ours(), np.split(hour, 60)
    whole, parts = one_by_one(decoder, [hour]), one_by_one(decoder, minutes)
    assert len(whole()[0]) == pytest.approx(len(" ".join(parts())), rel=0.01)
    race(row("an hour in one utterance", [hour], "lmcore, a minute at a time", 0.9), whole, parts)


def test_a_long_utterance(hour, speech, race):
    """The peer's time grows faster than the length, so it is given only the first five minutes."""
    start = [hour[: HOUR // 12]]
    ours, theirs = (one_by_one(decoder, start) for decoder in (speech.ours(), speech.peer()))
    assert word_error_rate(theirs(), ours()) < 1
    race(row("five minutes in one utterance", start, PEER, 3), ours, theirs, rounds=1)
