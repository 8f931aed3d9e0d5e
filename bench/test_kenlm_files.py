"""KenLM's own files: lmcore and KenLM, each on the same file, loaded with no option."""

import pytest

import lmcore
from lmcore_bench import peer
from lmcore_bench.timing import Row
from lmcore_bench.workload import bytes_per_ngram

TARGETS = {"probing": 3.5, "trie": 2}


@pytest.mark.parametrize("structure", ["probing", "trie", "trie -a 64 -q 8 -b 8"])
def test_word_ids(race, workload, structure):
    theirs = peer.WordIds(workload, structure)
    lm = lmcore.load(theirs.file, threads=1)
    some = workload.lines[::20]
    model = peer.python_model(workload, structure)
    expected = [log10 for line in some for log10, _, _ in model.full_scores(line)]
    assert lm.token_scores(some).log10.tolist() == expected
    del model

    batch = lm.encode(workload.lines)
    row = Row("KenLM's file", structure, len(batch.ids) + len(batch))
    row.peer, row.target = f"KenLM {structure}", workload.target(TARGETS.get(structure))
    row.bytes_per_ngram = bytes_per_ngram(theirs.file, lm)
    race(row, lambda: lm.score_batch(batch), theirs)
