"""Calls on one sentence, an n-best list or a beam, beside loops over KenLM's Python module."""

import numpy as np
import pytest

from lmcore.errors import counted
from lmcore_bench import peer
from lmcore_bench.timing import Row

WORDS, SENTENCES = 15, 16_000
SIZES = 1, 8, 32

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")


@pytest.fixture(scope="module")
def lm(workload):
    return workload.load("probing")


@pytest.fixture(scope="module")
def kenlm(workload):
    return peer.python_model(workload)


@pytest.fixture(scope="module")
def sentences(workload):
    """The first words of held-out lines that have enough."""
    starts = (line.split()[:WORDS] for line in workload.lines)
    found = [" ".join(words) for words in starts if len(words) == WORDS][:SENTENCES]
    if len(found) < max(SIZES):
        pytest.skip(f"the text has fewer than {max(SIZES)} lines of {WORDS} words or more")
    return found


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("work", "their_work"),
    [("score_batch", "score"), ("token_scores", "full_scores"), ("perplexity", "perplexity")],
)
def test_a_few_sentences(work, their_work, size, lm, kenlm, sentences, workload, race):
    lists = [sentences[first : first + size] for first in range(0, len(sentences), size)]
    call, their_call = getattr(lm, work), getattr(kenlm, their_work)

    def ours():
        for lines in lists:
            call(lines)

    def theirs():
        if work == "token_scores":  # a generator, which scores nothing until it is read
            for line in sentences:
                list(their_call(line))
        else:
            for line in sentences:
                their_call(line)

    totals = np.concatenate([lm.score_batch(lines) for lines in lists])
    np.testing.assert_allclose(totals, list(map(kenlm.score, sentences)), rtol=1e-5)
    row = Row("Small calls", work, len(sentences), "sentences", column=counted(size, "sentence"))
    row.peer, row.target = f"kenlm's {their_work}", workload.target(1 if size == 1 else 3)
    race(row, ours, theirs)


@pytest.mark.parametrize(("beam", "target"), [(16, 2), (64, 2)])
def test_a_small_beam(beam, target, lm, kenlm, sentences, workload, race):
    words = np.array(" ".join(sentences).split(), object)
    steps = words[: len(words) // beam * beam].reshape(beam, -1).T.tolist()
    ids = [lm.encode(step).ids for step in steps]
    start = lm.state_batch([lm.null_state()] * beam)
    null, *buffers = ([peer.module().State() for _ in range(beam)] for _ in range(3))
    for state in null:
        kenlm.NullContextWrite(state)

    def ours():
        states = start
        for step in ids:
            log10, states = lm.advance_batch(states, step)
        return log10

    def theirs():
        states = null
        for number, step in enumerate(steps):
            log10 = list(map(kenlm.BaseScore, states, step, buffers[number % 2]))
            states = buffers[number % 2]
        return log10

    assert np.array_equal(ours(), theirs())
    row = Row("advance_batch", f"{beam} states", beam * len(steps), peer="kenlm's BaseScore")
    row.target = workload.target(target)
    race(row, ours, theirs)
