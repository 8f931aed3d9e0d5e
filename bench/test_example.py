"""The compiled backend in examples/, which uses public names alone, beside KenLM's trie."""

import importlib
from pathlib import Path

import numpy as np

import lmcore
from lmcore_bench import peer
from lmcore_bench.timing import Row
from lmcore_bench.workload import bytes_per_ngram

EXAMPLE = Path(__file__).parents[1] / "examples" / "linear_backend"


def test_example_backend(workload, race, install_plugins, monkeypatch, tmp_path):
    theirs = peer.WordIds(workload, "trie")
    if "linear" not in [info.name for info in lmcore.backends()]:
        monkeypatch.syspath_prepend(EXAMPLE)
        install_plugins(linear=importlib.import_module("lmcore_linear"))
    lmcore.load(workload.model_file("probing"), "linear").save(path := tmp_path / "linear.lm")
    lm, kenlm = lmcore.load(path, threads=1), peer.python_model(workload, "trie")
    some = workload.lines[::10]
    expected = [score for line in some for score, _, _ in kenlm.full_scores(line)]
    assert np.array_equal(lm.token_scores(some).log10, np.float32(expected))

    batch = lm.encode(workload.lines)
    row = Row("the example backend", "linear", len(batch.ids) + len(batch))
    row.peer, row.target = "KenLM trie", workload.target(1)
    row.bytes_per_ngram = bytes_per_ngram(path, lm)
    row.peer_bytes_per_ngram = bytes_per_ngram(theirs.file, lm)
    race(row, lambda: lm.score_batch(batch), theirs)
    path.unlink()
