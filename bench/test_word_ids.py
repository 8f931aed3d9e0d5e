"""Word ids on one thread: every backend and variant beside the KenLM structure that it rivals."""

import functools
import shutil
import time

import numpy as np
import pytest

import lmcore
from lmcore.container import map_file
from lmcore.kernel import Kernels
from lmcore_bench import chart, data, peer
from lmcore_bench.rivals import configs, device_note, obstacle, rival_of, runnable
from lmcore_bench.timing import Row, in_turns
from lmcore_bench.workload import bytes_per_ngram


@pytest.fixture(scope="session")
def kenlm_scores(workload):
    """KenLM's own score and matched length for every token of the text."""
    model = peer.python_model(workload)
    scores = [score[:2] for line in workload.lines for score in model.full_scores(line)]
    return np.array(scores, np.float32).T


@pytest.fixture(scope="module")
def turns(workload, request):
    """The chosen configs and their rivals share their rounds, as the chart compares them all."""
    chosen = [item for item in request.session.items if item.function is test_word_ids]
    contestants = {}
    for config in (item.callspec.params["config"] for item in chosen):
        if obstacle(config):
            continue
        lm, structure = workload.load(config), rival_of(config).structure
        contestants[config] = functools.partial(lm.score_batch, lm.encode(workload.lines))
        contestants[config]()
        if peer.has_tools():
            contestants[f"KenLM {structure}"] = peer.WordIds(workload, structure)
    return in_turns(contestants, rounds=15)


@pytest.mark.parametrize("config", configs())
def test_word_ids(config, workload, turns, race, request):
    lm, rival = workload.load(runnable(config)), rival_of(config)
    batch = lm.encode(workload.lines)
    row = Row(chart.WORK, config, len(batch.ids) + len(batch))
    row.bytes_per_ngram = bytes_per_ngram(workload.model_file(config), lm)
    row.limit("bytes an n-gram", row.bytes_per_ngram, workload.target(rival.size))
    if config.startswith("btree_gpu_"):
        row.note = device_note(config)
    if not peer.has_tools():
        race.from_turns(row, lambda: lm.score_batch(batch), turns[config], [])
        return
    log10, matched = request.getfixturevalue("kenlm_scores")
    scores = lm.token_scores(batch)
    assert not workload.standard or np.array_equal(scores.matched, matched)
    if lm.lossy:
        assert scores.log10.mean() == pytest.approx(log10.mean(), rel=0.01)
    else:
        assert np.array_equal(scores.log10, log10)
    row.peer, row.target = f"KenLM {rival.structure}", workload.target(rival.speed)
    row.peer_bytes_per_ngram = bytes_per_ngram(peer.binary(workload, rival.structure), lm)
    race.from_turns(row, lambda: lm.score_batch(batch), turns[config], turns[row.peer])


def race_probing(work, workload, race):
    lm, theirs = workload.load("probing"), peer.WordIds(workload, "probing")
    some, model = workload.lines[::5], peer.python_model(workload)
    expected = [log10 for line in some for log10, _, _ in model.full_scores(line)]
    assert lm.token_scores(some).log10.tolist() == expected
    batch = lm.encode(workload.lines)
    row = Row(work, "probing", len(batch.ids) + len(batch), peer="KenLM probing")
    row.bytes_per_ngram = bytes_per_ngram(workload.model_file("probing"), lm)
    row.peer_bytes_per_ngram = bytes_per_ngram(theirs.file, lm)
    race(row, lambda: lm.score_batch(batch), theirs)


def test_text_of_other_domains(standard, reference, race):
    race_probing("other domains", data.other_domains(reference), race)


@pytest.mark.filterwarnings("ignore:.*no <unk>")
def test_a_pruned_trigram(standard, reference, race):
    race_probing("pruned trigram", data.pruned_trigram(reference), race)


def test_a_file_that_was_just_copied(workload, race):
    """Both files are loaded with no option. The copy is made in small pieces, as a download is."""
    original, copy = workload.model_file("probing"), workload.folder / "just-copied.lm"
    try:
        with original.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 16)
        start = time.perf_counter()
        copied = lmcore.load(copy, threads=1)
        note = f"its first load took {time.perf_counter() - start:.1f} s"
        ours = lmcore.load(original, threads=1)
        batch = ours.encode(workload.lines)
        assert np.array_equal(copied.score_batch(batch), ours.score_batch(batch))
        row = Row("a fresh copy", "probing", len(batch.ids) + len(batch), note=note)
        row.peer, row.target = "the file that lmcore wrote", workload.target(0.9)
        race(row, lambda: copied.score_batch(batch), lambda: ours.score_batch(batch), rounds=15)
    finally:
        copy.unlink(missing_ok=True)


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
    row = Row("n-grams found", "probing", found, "n-grams", "bare reads at random, prefetched")
    race(row, lambda: lm.score_batch(batch), read)


def test_two_threads(workload, race):
    one, two = (lmcore.load(workload.model_file("probing"), threads=n) for n in (1, 2))
    batch = one.encode(workload.lines * 4)
    assert np.array_equal(one.score_batch(batch), two.score_batch(batch))
    row = Row("two threads", "probing", len(batch.ids) + len(batch), peer="lmcore, on one")
    row.target = workload.target(1.7)
    race(row, lambda: two.score_batch(batch), lambda: one.score_batch(batch))
