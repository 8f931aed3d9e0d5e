"""`--model`: the same demands, on sentences that are made from a user's own model."""

import os

import numpy as np
import pytest

import lmcore
from lmcore import stored
from lmcore.config import parse_config
from lmcore_conformance import runner
from lmcore_conformance.checks import check_scores, walk
from lmcore_conformance.sampled import open_user_model, partial_oracle, sampled_sentences
from lmcore_conformance.suite.conftest import give_up


def check_paths_agree(lm, batch):
    """Batches, states and next_scores, against one another."""
    expected = lm.token_scores(batch, eos=False)
    for first, end in zip(batch.offsets[:100], batch.offsets[1:101], strict=True):
        state = lm.begin_state()
        for word, log10 in zip(batch.ids[first:end], expected.log10[first:end], strict=True):
            assert lm.advance_batch([state], [word])[0][0] == log10
            assert first > 50 or lm.next_scores(state)[word] == log10
            found, state = lm.advance(state, word)
            assert found == log10


def test_user_model(any_config):
    path, config = os.environ[runner.MODEL], parse_config(any_config)
    table, file = open_user_model(path)
    if file and file.config.plugin.layout == config.plugin.layout:
        lm = lmcore.load(path, any_config)
    elif table and config.plugin.implements("lmcore_build"):
        lm = lmcore.Model(stored.build(table, config))
    else:
        give_up(f"{path} cannot be converted to {any_config}")
    if table is None:
        ids = np.random.default_rng(0).integers(len(lm.vocab), size=2000)
        check_paths_agree(lm, lmcore.Batch(ids, np.arange(0, 2001, 10)))
        pytest.skip(f"{path} cannot list its n-grams: its paths agree, but there is no oracle")
    sentences = sampled_sentences(table, 500)
    oracle = partial_oracle(table, sentences)
    if lm.lossy:
        own = partial_oracle(lm.query.table(), sentences)
        assert own.entries.keys() == oracle.entries.keys()
        oracle = own
    check_scores(lm, oracle, sentences)
    check_scores(lm, oracle, sentences, bos=False, eos=False)
    walk(lm, oracle, sentences[:100])
    check_paths_agree(lm, lm.encode(map(" ".join, sentences)))
