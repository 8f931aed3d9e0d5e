"""What the tests of the trie and ranked backends share."""

import numpy as np

from lmcore.spec import BREAK
from lmcore.states.derived import TableStepper
from lmcore.states.walker import Walker
from lmcore_conformance.checks import check_scores, exported, walk
from lmcore_conformance.oracle import Oracle

OPTIONS = {
    "whole": {"chop": False, "prob_bits": None, "backoff_bits": None},
    "chopped": {"chop": True, "prob_bits": None, "backoff_bits": None},
    "quantised": {"chop": True, "prob_bits": 2, "backoff_bits": 3},
}


def saved_model(words):
    """What the saved files hold. With 260 words it has fillers, and each kind of run and code."""
    names = ["<unk>", "<s>", "</s>", *(f"w{at}" for at in range(words - 3))]
    entries = {(name,): (-1 - at / 64, -(at % 3) / 4) for at, name in enumerate(names)}
    for at, name in enumerate(names[3::3]):
        entries[name, "w1"] = -1 - at / 128, -(at % 7) / 8
        entries[name, "w1", f"w{at % 2}"] = -0.25 - at % 9 / 16, 0.0
    entries["<s>", "w0", "w2"] = -99.0, 0.0
    return Oracle(3, entries)


def check_saved_model(lm, words):
    oracle, own = saved_model(words), exported(lm)
    assert own.entries.keys() == oracle.entries.keys()
    error = np.abs([np.subtract(own.entries[key], oracle.entries[key]) for key in own.entries])
    assert 0 < error.max() < 0.2 if lm.lossy else error.max() == 0
    sentences = [["w0", "w2"], *([word, "w1", "w0"] for word in oracle.words[3:])]
    check_scores(lm, own, sentences)
    walk(lm, own, sentences)


def checked_table(query, table, lossy):
    """The table that a query gives back, having been built from this one."""
    own = query.table()
    for ours, theirs in zip(own.levels, table.levels, strict=True):
        for name in ("word", "suffix", "context", "keeps", *["prob", "backoff"] * (not lossy)):
            assert getattr(ours, name).tobytes() == getattr(theirs, name).tobytes()
        assert np.array_equal(np.isnan(ours.prob), np.isnan(theirs.prob))
        assert np.array_equal(ours.backoff == 0, theirs.backoff == 0)
    return own


def check_against_table(query, table, rows):
    """Step and score rows of four words, beside core's plain binary searches."""
    ours, naive = (Walker(s, table.vocab, 4) for s in (query.stepper(), TableStepper(table)))
    newest_first = np.ascontiguousarray(rows[:, ::-1])
    lengths = np.resize(np.array([4, 4, 1, 4, 2, 3, 4], np.uint8), len(rows))
    found = ours.step(newest_first, lengths), naive.step(newest_first, lengths)
    for mine, expected in zip(*found, strict=True):
        assert mine.tobytes() == expected.tobytes()

    tokens = np.c_[np.full(len(rows), BREAK, np.uint32), rows].reshape(-1)
    log10, matched = np.empty(len(tokens), np.float32), np.empty(len(tokens), np.uint8)
    query.score(tokens, log10, matched)
    backoffs = None
    for n in range(1, 5):
        step = naive.step(np.roll(newest_first, n, axis=1), np.full(len(rows), n, np.uint8))
        for k in range(1, n):
            step.prob[step.matched <= k] += backoffs[step.matched <= k, k - 1]
        assert np.array_equal(log10[n::5], step.prob)
        assert np.array_equal(matched[n::5], step.matched)
        backoffs = step.backoffs
