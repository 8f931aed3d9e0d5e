"""From text, on the default backend: batches, single lines and words, and the whole command."""

import json
import re

import numpy as np
import pytest

from lmcore_bench import peer
from lmcore_bench.timing import Row, run_process
from lmcore_bench.workload import LMCORE


@pytest.fixture(scope="module")
def lm(workload):
    return workload.load("probing")


@pytest.fixture(scope="module")
def kenlm(workload):
    return peer.python_model(workload)


@pytest.mark.parametrize(("work", "target"), [("score_batch", 4), ("score", 1)])
def test_strings(work, target, lm, kenlm, workload, race):
    lines = workload.lines

    def ours():
        return lm.score_batch(lines) if work == "score_batch" else [lm.score(s) for s in lines]

    def theirs():
        return [kenlm.score(line) for line in lines]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)  # KenLM adds in float32
    row = Row(work, "strings", lm.perplexity(lines).tokens)
    row.peer, row.target = "kenlm's score", workload.target(target)
    race(row, ours, theirs)


def test_advance(lm, kenlm, workload, race):
    sentences = [line.split() for line in workload.lines[:10_000]]
    advance, base_score = lm.advance, kenlm.BaseScore
    states = peer.module().State(), peer.module().State()

    def ours():
        total = 0.0
        for sentence in sentences:
            state = lm.begin_state()
            for word in sentence:
                log10, state = advance(state, word)
                total += log10
        return total

    def theirs():
        total, (state, after) = 0.0, states
        for sentence in sentences:
            kenlm.BeginSentenceWrite(state)
            for word in sentence:
                total += base_score(state, word, after)
                state, after = after, state
        return total

    assert ours() == theirs()
    row = Row("advance", "", sum(map(len, sentences)), peer="kenlm's BaseScore")
    row.target = workload.target(0.5)
    race(row, ours, theirs)


def test_perplexity_command(workload, race, tmp_path):
    text = tmp_path / "tenfold.txt"
    text.write_text("".join(line + "\n" for line in workload.lines) * 10, "utf-8")
    query = peer.tool("query"), "-v", "summary", peer.binary(workload, "probing")
    command = *LMCORE, "perplexity", workload.model_file("probing"), text, "--json", "--threads=1"
    result = json.loads(run_process(command).output)
    expected = re.search(r"including OOVs:\s*(\S+)", run_process(query, text).output)[1]
    assert result["perplexity"] == pytest.approx(float(expected), rel=1e-5)
    row = Row("lmcore perplexity", "", result["tokens"], peer="KenLM's query -v summary")
    row.target, row.note = workload.target(3), f"perplexity {result['perplexity']:.2f}"
    race(row, lambda: run_process(command), lambda: run_process(query, text))
    text.unlink()
