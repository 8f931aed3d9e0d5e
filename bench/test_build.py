"""`lmcore build` and `lmcore build_binary` from ARPA, beside KenLM's `build_binary`."""

import filecmp
import functools
import shutil

import pytest

import lmcore
from lmcore_bench import data, peer
from lmcore_bench.rivals import runnable
from lmcore_bench.timing import Reused, Row, run_process
from lmcore_bench.workload import LMCORE

EIGHT_BITS = "trie -a 64 -q 8 -b 8"
ROUNDS = {"probing": 3, "trie": 3, EIGHT_BITS: 1}


@pytest.fixture(scope="module")
def kenlm(workload, tmp_path_factory):
    """For a structure, KenLM's build and the file that it leaves."""
    peer.tool("build_binary")
    folder = tmp_path_factory.mktemp("kenlm")

    @functools.cache
    def build_of(structure):
        out = folder / structure
        return Reused(lambda: peer.build_binary(workload, structure, out)), out

    yield build_of
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("config", "structure", "target"),
    [
        ("probing", "probing", 2.5),
        ("trie", "trie", 4),
        ("ranked", "trie", 4),
        ("trie:prob_bits=8,backoff_bits=8", EIGHT_BITS, 1),
        ("ranked:prob_bits=8,backoff_bits=8", EIGHT_BITS, 1),
        ("btree_gpu_opencl", "trie", 1),
    ],
)
def test_build(config, structure, target, workload, kenlm, race, tmp_path):
    ours = tmp_path / "ours"
    workload.model_file(runnable(config))  # so that no round waits for the kernels to compile
    race(
        Row("build", config, peer=f"build_binary {structure}", target=workload.target(target)),
        lambda: run_process([*LMCORE, "build", workload.arpa, ours, "-b", config]),
        kenlm(structure)[0].replay(),
        rounds=ROUNDS[structure],
    )
    ours.unlink()


@pytest.mark.parametrize(
    ("form", "saved"), [("in SRILM's order", data.in_alphabetical_order), ("gzipped", data.gzipped)]
)
def test_other_files(standard, form, saved, workload, race, tmp_path):
    peer.tool("build_binary")
    other, out = saved(workload), tmp_path / "out"

    def build():
        out.unlink(missing_ok=True)
        return run_process([*LMCORE, "build", other.arpa, out])

    race(
        Row(f"build, {form}", "probing", peer="build_binary probing"),
        build,
        lambda: peer.build_binary(other, "probing", out),
        rounds=1,
    )
    expected = workload.load("probing").score_batch(workload.lines)
    assert (lmcore.load(out).score_batch(workload.lines) == expected).all()
    out.unlink()


@pytest.mark.parametrize("structure", ROUNDS)
def test_build_binary(structure, workload, kenlm, race, tmp_path, demo_arpa):
    command = [*LMCORE, "build_binary", *peer.STRUCTURES[structure]]
    (their_build, theirs), ours = kenlm(structure), tmp_path / "ours"
    run_process([*command, demo_arpa, ours])  # so that no round waits for the kernels to compile
    race(
        Row("lmcore build_binary", structure, peer="KenLM's", target=workload.target(1.5)),
        lambda: run_process([*command, workload.arpa, ours]),
        their_build.replay(),
        rounds=ROUNDS[structure],
    )
    assert filecmp.cmp(ours, theirs, shallow=False)
    ours.unlink()
