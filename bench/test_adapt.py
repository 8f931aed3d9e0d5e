"""`lmcore mix` and `prune` on model files, against the time that `build_binary` takes on ARPA."""

import pytest

import lmcore
from lmcore_bench import data, peer
from lmcore_bench.timing import Reused, Row, run_process
from lmcore_bench.workload import LMCORE, corpus

MOST_BYTES = 70  # of memory for each n-gram


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("adapt")
    few, out = folder / "few.lm", folder / "out.lm"
    run_process([*LMCORE, "train", __file__, "-o", "3", "--out", few])  # these compile the kernels
    run_process([*LMCORE, "mix", few, few, "--weights", "1,0", "--out", out])
    run_process([*LMCORE, "prune", few, "--threshold", "1e-3", "--out", out])
    yield folder
    for path in folder.iterdir():
        path.unlink()


@pytest.fixture(scope="module")
def reading_the_larger_half(folder):
    def read():
        larger = max(data.halves(), key=lambda half: half.arpa.stat().st_size)
        return peer.build_binary(larger, "probing", folder / "bin")

    return Reused(read)


def command(out, *arguments):
    out.unlink(missing_ok=True)
    return run_process([*LMCORE, *map(str, arguments), "--out", out])


def note_memory(row, ngrams, workload):
    if row.peak_bytes:
        row.note = f"{row.peak_bytes / ngrams:.0f} bytes of memory an n-gram"
        row.limit("bytes an n-gram", row.peak_bytes / ngrams, workload.target(MOST_BYTES))


@pytest.mark.parametrize("threads", [1, 2])
def test_mix(race, standard, workload, reading_the_larger_half, folder, threads):
    files = [half.model_file("probing") for half in data.halves()]
    row = Row("mix two halves", f"--threads {threads}", target=1)
    row.peer = "build_binary on the larger half"
    race(
        row,
        lambda: command(folder / "mix.lm", "mix", *files, "--weights=.5,.5", "--threads", threads),
        reading_the_larger_half.replay(),
        rounds=3 if threads == 1 else 1,
    )
    counts = lmcore.load(folder / "mix.lm").counts
    assert counts == pytest.approx(workload.load("probing").counts, rel=1e-4)
    note_memory(row, sum(counts), workload)


def test_prune(race, workload, folder):
    ngrams, file = sum(workload.load("probing").counts), workload.model_file("probing")
    tenth = max(ngrams // 10, len(workload.load("probing").vocab))
    row = Row("prune to a tenth", "--threads 1", peer="build_binary")
    row.target = workload.target(1)
    race(
        row,
        lambda: command(folder / "tenth.lm", "prune", file, "--ngrams", tenth, "--threads", 1),
        lambda: peer.build_binary(workload, "probing", folder / "bin"),
        rounds=1,
    )
    assert sum(lmcore.load(folder / "tenth.lm").counts) == tenth
    note_memory(row, ngrams, workload)


def test_what_a_history_model_gains(race, standard, workload, folder):
    history = data.history_model()
    ngrams = sum(workload.load("probing").counts) // 10
    pruning = "prune", workload.model_file("probing"), "--ngrams", ngrams
    row = Row("prune to a tenth", "--history", peer="lmcore, without it")
    race(
        row,
        lambda: command(folder / "with.lm", *pruning, "--history", history),
        lambda: command(folder / "without.lm", *pruning),
        rounds=1,
    )
    with_history, without = (
        lmcore.load(folder / name).perplexity(corpus()[1]).perplexity
        for name in ("with.lm", "without.lm")
    )
    row.note = f"perplexity {with_history:.2f}, against {without:.2f}"
