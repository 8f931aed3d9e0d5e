"""What differs between systems. Nothing here needs POSIX, so the workflow runs it on each."""

import gc
import os
import subprocess
import sys

import pytest

import lmcore
from lmcore.spill import memory

SENTENCE = "the ferry leaves the harbour"


def run(*arguments, **options):
    command = [sys.executable, "-m", "lmcore", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, **options).stdout


@pytest.mark.parametrize("by", ["this process", "another process"])
def test_a_mapped_model_can_be_replaced(demo_arpa, tmp_path, by):
    path = tmp_path / "modèle 漢.lm"
    lmcore.load(demo_arpa).save(path)
    old = lmcore.load(path)
    expected = old.score(SENTENCE)
    if by == "this process":
        lmcore.load(path, "trie").save(path)
    else:
        run("build", demo_arpa, path, "-b", "trie")
    assert (old.backend, old.score(SENTENCE)) == ("probing", expected)
    assert lmcore.load(path).backend == "trie"

    del old
    gc.collect()
    lmcore.load(demo_arpa).save(path)
    assert os.listdir(tmp_path) == [path.name]


def test_pipes_carry_bytes_unchanged(demo_arpa, tmp_path):
    """Windows' text mode would add CRs, stop at Ctrl-Z, and use the code page."""
    text = "the 漢字 \x1a ferry\nthe fog\n".encode()
    (tmp_path / "text").write_bytes(text)
    scores = run("score", demo_arpa, "-", "--words", input=text)
    assert scores == run("score", demo_arpa, tmp_path / "text", "--words")
    assert "漢字".encode() in scores
    assert b"fog" in scores
    assert b"\r" not in scores


def test_a_share_of_the_memory_is_not_of_a_guess(monkeypatch):
    monkeypatch.setattr(memory, "_USUAL_MACHINE", 1 << 20)
    assert memory.parse_size("50%") > 100 << 20
