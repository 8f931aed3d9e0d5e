"""The queries of decoders, beside loops over KenLM's BaseScore."""

import numpy as np
import pytest

from lmcore_bench import peer
from lmcore_bench.timing import Row

BEAM, STEPS = 1000, 100


@pytest.fixture(scope="module")
def lm(workload):
    return workload.load("probing")


@pytest.fixture(scope="module")
def kenlm(workload):
    return peer.python_model(workload)


@pytest.fixture(scope="module")
def beams(workload):
    """A thousand runs of held-out words: `beams[step][hypothesis]`."""
    words = np.array(" ".join(workload.lines).split(), object)
    return np.resize(words, (BEAM, STEPS)).T.tolist()


def null_states(kenlm, count):
    states = [peer.module().State() for _ in range(count)]
    for state in states:
        kenlm.NullContextWrite(state)
    return states


def test_advance_batch(lm, kenlm, beams, workload, race):
    ids = [lm.encode(words).ids for words in beams]
    start = lm.state_batch([lm.null_state()] * BEAM)
    null, *buffers = (null_states(kenlm, BEAM) for _ in range(3))

    def ours():
        states, scores = start, []
        for step in ids:
            log10, states = lm.advance_batch(states, step)
            scores.append(log10)
        return scores

    def theirs():
        states, scores = null, []
        for step, words in enumerate(beams):
            scores.append(list(map(kenlm.BaseScore, states, words, buffers[step % 2])))
            states = buffers[step % 2]
        return scores

    assert np.array_equal(ours(), theirs())
    row = Row("advance_batch", f"{BEAM:,} states", BEAM * STEPS, peer="kenlm's BaseScore")
    row.target = workload.target(8)
    race(row, ours, theirs)


def test_next_scores(lm, kenlm, beams, workload, race):
    words, states, their_states = list(lm.vocab), [lm.null_state()], null_states(kenlm, 12)
    for number, step in enumerate(beams[:10]):
        states.append(lm.advance(states[-1], step[0])[1])
        kenlm.BaseScore(their_states[number], step[0], their_states[number + 1])
    after, base_score = their_states[-1], kenlm.BaseScore

    def ours():
        return [lm.next_scores(state) for state in states[1:]]

    def theirs():
        return [[base_score(state, word, after) for word in words] for state in their_states[1:-1]]

    assert np.array_equal(ours(), theirs())
    row = Row("next_scores", "", 10, "states", "kenlm's BaseScore", workload.target(200))
    race(row, ours, theirs)
