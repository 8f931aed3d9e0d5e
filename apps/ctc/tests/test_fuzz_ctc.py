"""A damaged file of logits or of labels is either decoded or refused with an LMError."""

import collections
import io
import json
import math
import os
import random
import zipfile

import numpy as np
import pytest

from ctc_cases import CHARACTERS, PIECES, unclear
from lmcore import LMError
from lmcore_ctc import Alphabet, BeamSearchDecoderCTC, LanguageModel
from lmcore_ctc.logit_files import read_utterances
from lmcore_ctc.logits import as_frames
from lmcore_ctc.text_files import read_alphabet

ROUNDS = 100 * int(os.environ.get("FUZZ_SCALE", "1"))
LABELS = ["<pad>", "|", "é", "##s"]
TYPES = ["<f2", ">f2", "<f4", ">f4", "<f8", "g", "i1", "<u8", "?", "c8", "S4", "V4", "O", "M8[s]"]
SHAPES = [
    *((), (0,), (24,), (6, 4), (4, 6), (0, 4), (6, 0), (2, 3, 4), (1, 2, 3, 4), (0, 0, 0)),
    *((-6, -4), (True, 4), (1 << 21, 0, 4), (1 << 40, 0), (0, 1 << 70), (1 << 30, 4), (1,) * 99),
]
VALUES = [0, -0.0, 1, -100, 1e-45, 65504, 1e30, 3.4e38, -3.4e38, math.inf, -math.inf, math.nan]
ODD_LABELS = [
    *("", " ", "|", "_", "▁", "▁▁", "##", "##▁", "a▁", "▁a b", "<pad>", "[PAD]", "<unk>", "<s>"),
    *("\0", "\n", "\t", "\u3000", "\ud800", "İ", "😀", "THE", "the", "x" * 2000, None, 1, [], {}),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::lmcore.LMWarning")


def mutated(original, rng):
    content = bytearray(original)
    for _ in range(rng.randint(1, 3)):
        place, pool = rng.randrange(len(content)), b"0129-,:()[]{}'\"\\ ueOf\0\xff"
        size = rng.randrange(3)
        new = rng.choice([rng.randbytes(size), bytes(rng.choices(pool, k=size))])
        content[place : place + rng.choice([size, size, 1])] = new
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.05 else content)


def fuzz(make, use, least=1):
    """`use` gets each thing that `make` draws. At least so many pass, and so many are refused."""
    rng, outcomes = random.Random(0), collections.Counter()
    for _ in range(ROUNDS):
        try:
            use(make(rng))
        except LMError as error:
            assert "\n" not in str(error)
            outcomes["refused"] += 1
        else:
            outcomes["passed"] += 1
    assert min(outcomes["passed"], outcomes["refused"]) >= least


@pytest.fixture
def read_logits(tmp_path):
    def read(content):
        (tmp_path / "logits").write_bytes(content)
        for utterance in read_utterances(str(tmp_path / "logits")):
            assert as_frames(utterance.logits, Alphabet(LABELS, False)).shape[1] == 4

    return read


@pytest.fixture
def decode_with_labels(model, tmp_path):
    language_model = LanguageModel(model)

    def decode(content):
        (tmp_path / "labels.json").write_bytes(content)
        alphabet = read_alphabet(tmp_path / "labels.json", case="lower")
        logits = np.random.default_rng(len(content)).normal(0, 4, (12, len(alphabet)))
        for scorer in None, language_model:
            decoder = BeamSearchDecoderCTC(alphabet, scorer, threads=1)
            best = decoder.decode(logits, beam_width=8, hotwords=["the"])
            assert set(best) <= {" ", *"".join(alphabet.labels)}

    return decode


def saved(save, array):
    save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        np.save,
        lambda file, batch: np.savez(file, logits=batch, lengths=[1, 3]),
        lambda file, batch: np.savez_compressed(file, *batch),
    ],
    ids=["npy", "npz with lengths", "compressed npz"],
)
def test_mutated_logits(save, read_logits):
    original = saved(save, np.ones((2, 3, 4), np.float16))
    fuzz(lambda rng: mutated(original, rng), read_logits)


def odd_array(rng):
    """A well-formed header, of any type and shape, and as many bytes as it asks for if few."""
    kind, shape = rng.choice(TYPES), rng.choice(SHAPES)
    header = {"descr": kind, "fortran_order": rng.random() < 0.3, "shape": shape}
    formats = np.lib.format
    write = rng.choice([formats.write_array_header_1_0, formats.write_array_header_2_0])
    size = min(math.prod(shape) * np.dtype(kind).itemsize, 1000)
    return saved(write, header) + rng.randbytes(size)


def test_odd_arrays(read_logits):
    fuzz(odd_array, read_logits, ROUNDS // 20)


def test_odd_arrays_in_a_sound_archive(read_logits):
    """Damage to an archive seldom gets past its checksums."""

    def archive(rng):
        lengths = np.array(rng.choices([0, 1, 3, 3, 4, -1, 1.5, math.nan, 1 << 62], k=2))
        members = {"logits.npy": np.ones((2, 3, 4), np.float16), "lengths.npy": lengths}
        with zipfile.ZipFile(file := io.BytesIO(), "w") as written:
            for name in rng.sample(list(members), rng.choice([1, 2, 2])):
                whole = saved(np.save, members[name])
                written.writestr(
                    name, rng.choice([whole, whole, mutated(whole, rng), odd_array(rng)])
                )
        return file.getvalue()

    fuzz(archive, read_logits, ROUNDS // 20)


@pytest.mark.parametrize("labels", [CHARACTERS, PIECES], ids=["characters", "pieces"])
def test_extreme_values(labels, model):
    alphabet = Alphabet.build_alphabet(labels)
    decoder = BeamSearchDecoderCTC(alphabet, LanguageModel(model), threads=1)

    def logits(rng):
        frames = unclear(alphabet, rng.randrange(99), words=2)
        for _ in range(rng.randint(1, 3)):
            row, column = (rng.randrange(size) for size in frames.shape)
            frames[rng.choice([(row, column), row, np.s_[:, column]])] = rng.choice(VALUES)
        with np.errstate(over="ignore"):
            return frames.astype(rng.choice(["f2", "f4", "f8"]))

    def decode(frames):
        totals = [beam[-1] for beam in decoder.decode_beams(frames, beam_width=8)]
        assert totals and np.isfinite(totals).all() and totals == sorted(totals, reverse=True)

    fuzz(logits, decode, ROUNDS // 10)


def as_vocab(labels):
    return {str(label): column for column, label in enumerate(labels)}


def as_alphabet(labels):
    with_blank = ["" if label == "<pad>" else label for label in labels]
    return {"labels": with_blank, "is_bpe": "▁" in labels}


LABEL_FILES = {
    "list": list,
    "vocab": as_vocab,
    "vocab of a language": lambda labels: {"en": as_vocab(labels)},
    "alphabet": as_alphabet,
}


@pytest.mark.parametrize("form", LABEL_FILES.values(), ids=LABEL_FILES)
def test_mutated_labels(form, decode_with_labels):
    def content(rng):
        labels = list(rng.choice([CHARACTERS, PIECES, LABELS]))
        for _ in range(rng.randrange(3)):
            labels[rng.randrange(len(labels))] = rng.choice(ODD_LABELS)
        whole = json.dumps(form(labels)).encode()
        return rng.choice([whole, mutated(whole, rng)])

    fuzz(content, decode_with_labels, ROUNDS // 10)
