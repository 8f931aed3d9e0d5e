"""Whole commands that print every word's score, on one core, beside KenLM's query."""

import filecmp
import os
from functools import partial

import pytest

from lmcore_bench import peer
from lmcore_bench.timing import Reused, Row, run_process
from lmcore_bench.workload import LMCORE

STRUCTURES = "probing", "trie"
PEER = "KenLM's query"


@pytest.fixture(scope="module")
def text(workload, tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "tenfold.txt"
    path.write_text("".join(line + "\n" for line in workload.lines) * 10, "utf-8")
    yield path
    path.unlink()


def on_one_core():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def printed(command, text, out=os.devnull):
    with open(out, "wb") as file:
        return run_process(command, text, stdout=file, preexec_fn=on_one_core)


def tokens(workload):
    return 10 * sum(len(line.encode().split()) + 1 for line in workload.lines)


@pytest.fixture(scope="module")
def query(workload, text):
    """KenLM's, on each of its structures."""

    def on(structure):
        return printed((peer.tool("query"), peer.binary(workload, structure)), text)

    return {structure: Reused(partial(on, structure)) for structure in STRUCTURES}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_query(structure, workload, text, query, race, tmp_path):
    model = peer.binary(workload, structure)
    ours, theirs = (*LMCORE, "query", model), (peer.tool("query"), model)
    printed(ours, workload.text, tmp_path / "ours")
    printed(theirs, workload.text, tmp_path / "theirs")
    assert filecmp.cmp(tmp_path / "ours", tmp_path / "theirs", shallow=False)
    row = Row("lmcore query", f"KenLM's {structure} file", tokens(workload))
    row.peer, row.target = PEER, workload.target(3 if structure == "probing" else None)
    rounds = 5 if structure == "probing" else 1
    race(row, lambda: printed(ours, text), query[structure].replay(), rounds)


def test_score_words(workload, text, query, race):
    ours = *LMCORE, "score", "--words", workload.model_file("probing")
    theirs = peer.tool("query"), peer.binary(workload, "probing")
    our_lines = run_process(ours, workload.text).output.split("\n")
    our_scores = [float(line.split("\t")[1]) for line in our_lines if line.count("\t") > 2]
    their_cells = run_process(theirs, workload.text).output.split("\t")
    their_scores = [float(cell.rpartition(" ")[2]) for cell in their_cells[: len(our_scores)]]
    assert our_scores == pytest.approx(their_scores, abs=1e-6)
    row = Row("lmcore score --words", "", tokens(workload))
    row.peer, row.target = PEER, workload.target(2)
    race(row, lambda: printed(ours, text), query["probing"].replay())
