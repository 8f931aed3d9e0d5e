"""The ranked backend on a pruned trigram, and its steps beside the trie's.

test_word_ids.py has its size and speed on the benchmark model.
"""

import numpy as np
import pytest

from lmcore_bench import data, peer
from lmcore_bench.timing import Row
from lmcore_bench.workload import bytes_per_ngram

pytestmark = pytest.mark.filterwarnings("ignore:.*no <unk>")

STRUCTURES = {"ranked": "trie -a 64", "ranked:prob_bits=8,backoff_bits=8": "trie -a 64 -q 8 -b 8"}
BEAM, STEPS = 1000, 200


@pytest.mark.parametrize("config", STRUCTURES)
def test_a_pruned_trigram(config, standard, reference, race):
    pruned = data.pruned_trigram(reference)
    theirs = peer.WordIds(pruned, STRUCTURES[config])
    lm = pruned.load(config)
    batch = lm.encode(pruned.lines)
    expected = sum(map(peer.python_model(pruned, STRUCTURES[config]).score, pruned.lines))
    assert lm.score_batch(batch).sum() == pytest.approx(expected, rel=0.01 if lm.lossy else 1e-6)
    row = Row("pruned trigram", config, len(batch.ids) + len(batch))
    row.peer = f"KenLM {STRUCTURES[config]}"
    row.bytes_per_ngram = bytes_per_ngram(pruned.model_file(config), lm)
    row.peer_bytes_per_ngram = bytes_per_ngram(theirs.file, lm)
    trie = pruned.model_file(config.replace("ranked", "trie"))
    row.note = f"lmcore's trie takes {bytes_per_ngram(trie, lm):.2f}"
    race(row, lambda: lm.score_batch(batch), theirs)


def test_advance_batch(workload, race):
    ranked, trie = workload.load("ranked"), workload.load("trie")
    ids = np.resize(ranked.encode(workload.lines).ids, (BEAM, STEPS)).T.copy()

    def walk(lm):
        states, scores = lm.state_batch([lm.null_state()] * BEAM), []
        for step in ids:
            log10, states = lm.advance_batch(states, step)
            scores.append(log10)
        return scores

    assert np.array_equal(walk(ranked), walk(trie))
    row = Row(f"advance_batch, {BEAM:,} states", "ranked", ids.size, peer="lmcore's trie")
    race(row, lambda: walk(ranked), lambda: walk(trie))
