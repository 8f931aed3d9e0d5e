"""Word ids on one thread: every backend and variant beside the KenLM structure that it rivals."""

import functools

import numpy as np
import pytest

import lmcore
from lmcore.container import map_file
from lmcore.kernel import Kernels
from lmcore_bench import peer
from lmcore_bench.rivals import configs, rival_of, runnable
from lmcore_bench.timing import Row
from lmcore_bench.workload import bytes_per_ngram


@pytest.fixture(scope="session")
def kenlm_scores(workload):
    """KenLM's own score and matched length for every token of the text."""
    model = peer.python_model(workload)
    scores = [score[:2] for line in workload.lines for score in model.full_scores(line)]
    return np.array(scores, np.float32).T


@pytest.mark.parametrize("config", configs())
def test_word_ids(config, workload, race, request):
    lm, rival = workload.load(runnable(config)), rival_of(config)
    batch = lm.encode(workload.lines)
    row = Row("word ids", config, len(batch.ids) + len(batch))
    row.bytes_per_ngram = bytes_per_ngram(workload.model_file(config), lm)
    row.build_seconds = workload.build_seconds(config)
    if lm.backend.startswith("btree"):
        row.note = "uses the whole device; copies included"
    if not peer.has_tools():
        row.note = "no peer: KENLM_BIN is not set"
        lm.score_batch(batch)
        race(row, lambda: lm.score_batch(batch))
        return
    log10, matched = request.getfixturevalue("kenlm_scores")
    scores = lm.token_scores(batch)
    assert not workload.standard or np.array_equal(scores.matched, matched)
    if lm.lossy:
        assert scores.log10.mean() == pytest.approx(log10.mean(), rel=0.01)
    else:
        assert np.array_equal(scores.log10, log10)
    theirs = peer.WordIds(workload, rival.structure)
    row.peer, row.target = f"KenLM {rival.structure}", workload.target(rival.speed)
    row.peer_bytes_per_ngram = bytes_per_ngram(theirs.file, lm)
    race(row, lambda: lm.score_batch(batch), theirs)


def test_the_machines_limit(workload, race):
    """The n-grams that probing finds, beside as many prefetched reads at random in its tables."""
    lm = workload.load("probing")
    batch = lm.encode(workload.lines)
    found = int((lm.token_scores(batch).matched - 1).sum())
    memory = np.frombuffer(map_file(workload.model_file("probing")), np.uint8)
    lines = np.random.default_rng(0).integers(len(memory) // 64, size=found, dtype=np.uint32)
    read = functools.partial(
        Kernels("lmcore_bench.memory_kernels").read_lines, memory, lines, found
    )
    assert read() == memory[64 * lines.astype(np.int64)].sum()
    row = Row("cache lines", "probing", found, "lines", "prefetched reads alone")
    row.note = f"{found / (len(batch.ids) + len(batch)):.2f} n-grams found a token"
    race(row, lambda: lm.score_batch(batch), read)


def test_two_threads(workload, race):
    one, two = (lmcore.load(workload.model_file("probing"), threads=n) for n in (1, 2))
    batch = one.encode(workload.lines * 4)
    assert np.array_equal(one.score_batch(batch), two.score_batch(batch))
    row = Row("word ids, two threads", "probing", len(batch.ids) + len(batch), peer="one thread")
    row.target = workload.target(1.7)
    race(row, lambda: two.score_batch(batch), lambda: one.score_batch(batch))
