import collections
import pickle

import numpy as np
import pytest

import lmcore


@pytest.fixture(scope="module")
def lm(demo_arpa):
    return lmcore.load(demo_arpa)


@pytest.fixture(scope="module")
def states(lm):
    words = ["the", "keeper", "zeppelin", "the"]
    return [lm.advance(lm.begin_state(), word)[1] for word in words]


def test_a_state_batch_is_a_sequence(lm, states):
    batch = lm.state_batch(states)
    assert (len(batch), list(batch), batch[-1]) == (4, states, states[-1])
    assert list(batch[[2, 0, 0]]) == [states[2], states[0], states[0]]
    assert list(batch[::-1] + batch[np.array([True, False, False, True])]) == [
        *states[::-1],
        *states[::3],
    ]
    assert len(np.unique(batch.keys, axis=0)) == len(set(states)) == 3
    assert len(lm.advance_batch(batch[[]], [])[1]) == 0


def test_a_batch_from_elsewhere_pays_this_models_backoffs(lm, states, demo_arpa, tmp_path):
    (tmp_path / "m").write_text(demo_arpa.read_text().replace("-0.30103", "-3"))
    foreign = lmcore.load(tmp_path / "m").state_batch(states)
    ids, expected = [lm.vocab.index("fog")] * 4, [lm.advance(s, "fog")[0] for s in states]
    for batch in (foreign, pickle.loads(pickle.dumps(foreign)), foreign[:2] + foreign[2:]):
        assert lm.advance_batch(batch, ids)[0].tolist() == expected


def test_next_scores_are_a_distribution(lm, states):
    probabilities = 10.0 ** np.delete(lm.next_scores(states), lm.vocab.index("<s>"), axis=1)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)


def test_top_k(lm):
    assert [word for word, _ in lm.top_k(lm.begin_state(), 2)] == ["the", "a"]
    assert lm.top_k((), 0) == []
    assert {word for word, _ in lm.top_k((), 10**9)} == set(lm.vocab) - {"<s>"}


def test_samples_repeat_with_the_seed_and_follow_the_model(lm, states):
    assert lm.sample(seed=3) == lm.sample(seed=3) != lm.sample(seed=4)
    assert lm.sample(top_k=1, max_words=2) == ["the", "ferry"]
    assert lm.sample(temperature=1e-9, max_words=2) == ["the", "ferry"]
    random = np.random.default_rng(0)
    drawn = collections.Counter(
        tuple(lm.sample(states[0], seed=random, max_words=1)) for _ in range(2000)
    )
    assert ("<s>",) not in drawn
    for word, log10 in lm.top_k(states[0], 3):
        assert drawn[word,] / 2000 == pytest.approx(10**log10, abs=0.03)
