"""A damaged file gives scores or an LMError: never a crash or a hang."""

import contextlib
import os
import random

import pytest

import lmcore
from kenlm_writer import PROBING, SMALLEST, TRIE, Form, case, write
from lmcore_kenlm_binary import probing_file, trie_file

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
FORMS = [PROBING, Form(words=False), TRIE, SMALLEST, Form(True, 3, words=False)]

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning", "ignore::RuntimeWarning")


def mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        start = rng.randrange(88, rng.choice([150, 400, len(content), len(content)]))
        size = min(rng.choice([1, 1, 2, 8, 100, 2000]), len(content) - start)
        fills = rng.randbytes(size), bytes(size), b"\xff" * size, bytes([content[start] ^ 1])
        fill = rng.choice(fills)
        content[start : start + len(fill)] = fill
    return content


def exercise(path, sentences):
    lm = lmcore.load(path)
    assert len(lm.score_batch(list(map(" ".join, sentences)))) == len(sentences)
    state = lm.begin_state()
    for word in max(sentences, key=len):
        state = lm.advance(state, word)[1]
    with contextlib.suppress(lmcore.LMError):
        lm.query.table()


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("sampled", [False, True], ids=["small", "as if large"])
def test_mutations(tmp_path, monkeypatch, form, sampled):
    if sampled:  # only the ends of a large file are checked, so its damage reaches the kernels
        monkeypatch.setattr(probing_file, "_SAMPLE", 1)
        monkeypatch.setattr(trie_file, "_SAMPLE", 1)
    oracle, sentences = case(2, 5, pruned=True, size=40)
    write(path := tmp_path / "model.bin", oracle, form)
    rng, content, opened = random.Random(str(form)), path.read_bytes(), 0
    for _ in range(120 * SCALE):
        path.unlink()
        path.write_bytes(mutated(rng, content))
        with contextlib.suppress(lmcore.LMError):
            exercise(path, sentences)
            opened += 1
    assert opened > 10


def test_a_table_with_no_empty_slot(tmp_path, monkeypatch):
    monkeypatch.setattr(probing_file, "_SAMPLE", 1)
    oracle, _ = case(2, 2)
    write(path := tmp_path / "model.bin", oracle, Form(words=False))
    size = len(lmcore.load(path)._stored.image["2-grams"])
    (full := tmp_path / "full.bin").write_bytes(path.read_bytes()[:-size] + b"\xff" * size)
    assert lmcore.load(full).token_scores(["a b a a"]).matched.tolist() == [1] * 5
