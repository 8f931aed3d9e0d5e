"""`lmcore train` against KenLM's `lmplz`, on the benchmark corpus, each with every core."""

import filecmp

import numpy as np
import pytest

import lmcore
from lmcore_bench import peer
from lmcore_bench.timing import Reused, Row, Timed, run_process
from lmcore_bench.workload import LMCORE, corpus


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train")
    (folder / "few").write_text("a b c\n")
    for name in ("few.arpa", "few.lm"):  # compiles the kernels
        run_process([*LMCORE, "train", folder / "few", "--memory", "1K", "--out", folder / name])
    yield folder
    for path in folder.iterdir():
        path.unlink()


def train(out, *options):
    out.unlink(missing_ok=True)
    return run_process([*LMCORE, "train", corpus()[0], "-o", "5", "--out", out, *options])


@pytest.fixture(scope="module")
def lmplz(folder):
    options = "-o", "5", "-S", "1G", "-T", folder, "--arpa", folder / "peer.arpa"
    return Reused(lambda: run_process([peer.tool("lmplz"), *options], corpus()[0]))


def test_to_arpa(race, standard, folder, lmplz):
    row = Row("train", "to ARPA", peer="lmplz -S 1G", target=1)
    race(row, lambda: train(folder / "free.arpa"), lmplz.replay(), rounds=3)


def test_to_arpa_in_one_gigabyte(race, standard, folder, lmplz):
    row = Row("train", "to ARPA, --memory 1G", peer="lmplz -S 1G", target=1)
    bound, free = folder / "bound.arpa", folder / "free.arpa"
    race(row, lambda: train(bound, "--memory", "1G"), lmplz.replay(), rounds=1)
    row.limit("peak GB", (row.peak_bytes or 0) / 1e9, 1)
    assert not free.exists() or filecmp.cmp(bound, free, shallow=False)


def test_to_a_probing_file(race, standard, folder, lmplz):
    estimate = lmplz.replay()

    def theirs():
        estimating = estimate().seconds
        command = peer.tool("build_binary"), folder / "peer.arpa", folder / "peer.bin"
        return Timed(estimating + run_process(command).seconds)

    row = Row("train", "to a probing file", peer="lmplz, then build_binary", target=2)
    race(row, lambda: train(folder / "ours.lm", "-b", "probing"), theirs, rounds=1)
    ours, peers = (lmcore.load(folder / name) for name in ("ours.lm", "peer.bin"))
    assert ours.counts == peers.counts
    mine, other = (lm.token_scores(corpus()[1]).log10 for lm in (ours, peers))
    assert np.abs(mine - other).max() < 1e-5
