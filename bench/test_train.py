"""`lmcore train` against KenLM's `lmplz`, on the benchmark corpus, each with every core."""

import filecmp

import numpy as np
import pytest

import lmcore
from lmcore_bench import peer
from lmcore_bench.timing import Row, Timed, run_process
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


def lmplz(folder):
    options = "-o", "5", "-S", "1G", "-T", folder, "--arpa", folder / "peer.arpa"
    return run_process([peer.tool("lmplz"), *options], corpus()[0])


def test_to_arpa(race, standard, folder):
    row = Row("train to ARPA", "lmcore train", peer="lmplz -S 1G", target=1)
    race(row, lambda: train(folder / "free.arpa"), lambda: lmplz(folder), rounds=3)


def test_to_arpa_in_one_gigabyte(race, standard, folder):
    row = Row("train to ARPA", "lmcore train --memory 1G", peer="lmplz -S 1G", target=1)
    bound, free = folder / "bound.arpa", folder / "free.arpa"
    race(row, lambda: train(bound, "--memory", "1G"), lambda: lmplz(folder), rounds=3)
    assert (row.peak_bytes or 0) <= 1e9
    assert not free.exists() or filecmp.cmp(bound, free, shallow=False)


def test_to_a_probing_file(race, standard, folder):
    def theirs():
        estimating = lmplz(folder).seconds
        command = peer.tool("build_binary"), folder / "peer.arpa", folder / "peer.bin"
        return Timed(estimating + run_process(command).seconds)

    row = Row("train to a probing file", "lmcore train", peer="lmplz, build_binary", target=2)
    race(row, lambda: train(folder / "ours.lm", "-b", "probing"), theirs, rounds=3)
    ours, peers = (lmcore.load(folder / name) for name in ("ours.lm", "peer.bin"))
    assert ours.counts == peers.counts
    mine, other = (lm.token_scores(corpus()[1]).log10 for lm in (ours, peers))
    assert np.abs(mine - other).max() < 1e-5
