"""`lmcore.compat.kenlm` beside KenLM's own module: the same Python loop, on the same file."""

import pytest

from lmcore.compat import kenlm as ours
from lmcore_bench import peer
from lmcore_bench.timing import Row


def score(module, model, lines):
    return [model.score(line) for line in lines]


def full_scores(module, model, lines):
    return [sum(length for _, length, _ in model.full_scores(line)) for line in lines]


def base_score(module, model, lines):
    totals, state, following = [], module.State(), module.State()
    for line in lines:
        total = 0.0
        model.BeginSentenceWrite(state)
        for word in [*line.split(), "</s>"]:
            total += model.BaseScore(state, word, following)
            state, following = following, state
        totals.append(total)
    return totals


def base_full_score(module, model, lines):
    totals, state, following = [], module.State(), module.State()
    for line in lines:
        total = 0.0
        model.BeginSentenceWrite(state)
        for word in [*line.split(), "</s>"]:
            total += model.BaseFullScore(state, word, following).log_prob
            state, following = following, state
        totals.append(total)
    return totals


NAMES = {base_score: "BaseScore", base_full_score: "BaseFullScore"}
OUR_FILE = "lmcore's probing"  # which KenLM cannot read, so it has its own probing file


@pytest.mark.parametrize(
    ("loop", "structure", "target"),
    [
        (score, "probing", 1),
        (score, "trie", 1),
        (full_scores, "probing", None),
        (base_score, "probing", 1),
        (base_score, "trie", 1),
        (base_score, "ARPA", 1),
        (base_score, OUR_FILE, 1),
        (base_full_score, "probing", 1),
        (base_full_score, "trie", 1),
    ],
)
def test_python_loop(race, workload, loop, structure, target):
    theirs = peer.module()
    if structure == "ARPA" or (structure != "trie" and not peer.has_tools()):
        their_file = workload.arpa
    else:
        their_file = peer.binary(workload, "trie" if structure == "trie" else "probing")
    our_file = workload.model_file("probing") if structure == OUR_FILE else their_file
    mine, other = (
        (ours, ours.Model(str(our_file)), workload.lines),
        (theirs, theirs.Model(str(their_file)), workload.lines),
    )
    assert loop(*mine) == loop(*other)
    tokens = sum(len(line.split()) + 1 for line in workload.lines)
    row = Row("lmcore.compat.kenlm", NAMES.get(loop, loop.__name__), tokens, peer="kenlm")
    row.column, row.target = f"On {structure}", workload.target(target)
    race(row, lambda: loop(*mine), lambda: loop(*other), rounds=3)
