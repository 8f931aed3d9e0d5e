"""Spilling to disk: the same bytes, within the bound, and nothing left behind."""

import ctypes
import os
import random
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import lmcore
from lmcore.spill.memory import Budget, parse_size
from lmcore.spill.sorting import sorted_rows
from lmcore.spill.tape import Tape
from lmcore.spill.workspace import Workspace
from train_oracle import LMCORE, peak_bytes, run_with_file_limit, zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and unnamed files")


@pytest.fixture
def text(tmp_path):
    (tmp_path / "text").write_text("\n".join(zipf_lines(0, 2000, words=2000)))
    return tmp_path / "text"


@pytest.mark.parametrize(("width", "keys"), [(1, 1), (2, 1), (2, 2), (3, 1), (5, 5)])
@pytest.mark.parametrize(
    ("size", "memory"), [(1, None), (70_000, None), (70_000, 1 << 20), (2500, 1024)]
)
def test_sort_agrees_with_numpy(width, keys, size, memory):
    chance = np.random.default_rng(0)
    rows = chance.integers(0, 1 << 63, (size, width)) >> chance.choice(
        [0, 40, 61, 63], (size, width)
    )
    with Workspace(Budget(memory), None, 3) as space:
        blocks = sorted_rows(space, np.array_split(rows, 7), width, keys, size)
        found = np.concatenate([block.copy() for block in blocks])
        assert space.kept == 0
    assert (found[:, :keys] == rows[np.lexsort(rows.T[:keys][::-1]), :keys]).all()
    assert (found[np.lexsort(found.T)] == rows[np.lexsort(rows.T)]).all()


def test_tape_reads_the_same_from_memory_and_disk():
    rows = np.arange(30_000).reshape(-1, 3)
    wanted = np.sort(np.random.default_rng(0).integers(0, len(rows), 500))
    with Workspace(Budget(1 << 18), None, 1) as space:
        tape = Tape(space, np.int64, 3)
        tape.append(rows[:7000])
        assert 0 < space.kept <= 1 << 16
        tape.spill()
        tape.append(rows[7000:])
        found = [tape.take(part) for part in np.array_split(wanted, 9)]
        assert space.kept == 0 and (np.concatenate(found) == rows[wanted]).all()


@pytest.mark.parametrize(
    "options",
    [
        "-o 1",
        "-o 4 --prune 0 1 --vocab 99",
        "-o 3 --smoothing witten-bell",
        pytest.param("-o 5", marks=pytest.mark.slow),
        pytest.param("-o 9 --chars", marks=pytest.mark.slow),
    ],
)
def test_the_bound_changes_no_byte(cli, text, options):
    command = "train", text, "--out", "-", *options.split()
    free = cli(*command, "--threads", 3)
    assert free.out.endswith("\\end\\\n")
    for memory in ("64K", "1M"):
        bound = cli(*command, "--memory", memory, "--threads", 1)
        assert bound.out == free.out and "limits only the buffers" in bound.err


def test_sizes():
    sizes = "4096", "2k", "1.5G", "512 MiB", "3GB"
    assert list(map(parse_size, sizes)) == [4096, 2048, 3 << 29, 1 << 29, 3 << 30]
    assert parse_size("50%") == pytest.approx(2 * parse_size("25%"))


def test_the_memory_of_a_windows_machine(monkeypatch):
    def fill(status):
        assert status.contents.size == 64
        status.contents.physical = 40 << 20
        return 1

    system = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", system, raising=False)
        patch.setattr(sys, "platform", "win32")
        patch.delattr(os, "sysconf", raising=False)
        assert parse_size("25%") == 10 << 20


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("smoothing", ["kneser-ney", "witten-bell"])
def test_peak_stays_within_the_bound(cli, text, smoothing):
    def peak(*arguments):
        return peak_bytes("train", "--out", os.devnull, *arguments, "--smoothing", smoothing)

    assert cli("train", text, "--out", "-", "--memory", "64K").status == 0  # compiles
    bound = peak(text, "--memory", "64K") + (56 << 20)
    letters = np.random.default_rng(0).integers(ord("a"), ord("z"), (1_000_000, 4), np.uint8)
    letters[:, 3], letters[::20, 3] = ord(" "), ord("\n")
    letters.tofile(text)
    assert peak(text, "--memory", str(bound), "--threads", "8") <= bound < peak(text) / 1.5


def test_words_that_cannot_fit_get_a_warning():
    with pytest.warns(lmcore.LMWarning, match="the distinct words will take"):
        assert lmcore.train(map(str, range(99_997)), 1, memory="48M").counts == (100_000,)


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize(
    ("out", "memory", "cause"),
    [("x.arpa", "64K", "temporary files"), ("x.arpa", "1G", "x.arpa"), ("x.lm", "1G", "x.lm")],
)
def test_full_disk(cli, text, tmp_path, out, memory, cause):
    command = "train", text, "--out", tmp_path / out, "--memory", memory, "--temp-dir", tmp_path
    assert cli(*command, "-o", 2).status == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run_with_file_limit(50_000, *command)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert cause in done.stderr.splitlines()[-1] and "too large" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@on_linux
@pytest.mark.slow
def test_killed_at_random_moments(cli, text, tmp_path):
    out = tmp_path / "x.arpa"
    command = "train", text, "--out", out, "--memory", "64K", "--temp-dir", tmp_path
    cli(*command, "-o", 1)
    earlier, start = out.read_bytes(), time.perf_counter()
    cli(*command)
    whole, seconds = out.read_bytes(), time.perf_counter() - start
    chance, outcomes = random.Random(0), []
    for share in (0, *(chance.random() for _ in range(2))):
        out.write_bytes(earlier)
        with subprocess.Popen([*LMCORE, *command], stderr=subprocess.PIPE) as process:
            process.stderr.readline()  # the warning about the bound: the work starts now
            time.sleep(share * seconds)
            process.kill()
        outcomes.append(out.read_bytes())
        for path in set(tmp_path.iterdir()) - {text, out}:  # killed between naming and renaming
            assert path.read_bytes() == whole
    assert earlier in outcomes and set(outcomes) <= {earlier, whole}
