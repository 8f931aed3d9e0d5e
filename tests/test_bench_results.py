"""The benchmarks' results reach the manual only when they are whole, and from one setting."""

import shutil
import subprocess
import sys

import pytest

from lmcore import LMError
from lmcore_bench import chart, publish, report, results, setting
from lmcore_bench.timing import Reused, Row, Timed, in_turns
from lmcore_bench.workload import bench_folder

PAGE = "Before.\n\n<!-- rows: test_a test_large -->\n\nold\n\n<!-- end -->\n"
BENCHMARKS = """
import os, pytest
from lmcore_bench.rivals import runnable
from lmcore_bench.timing import Row, Timed

def test_good(race):
    race(Row("good", peer="slow", target=9), lambda: Timed(1), lambda: Timed(2))

def test_shaky(race):
    race(Row("shaky"), lambda: Timed(3))
    if "CRASH" in os.environ:
        os._exit(1)

def test_without_a_device():
    runnable("btree_gpu_cuda:device=99")

def test_without_data():
    if "NO_DATA" in os.environ:
        pytest.skip("no data")
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("LMCORE_CACHE", str(tmp_path / "cache"))
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("")
    (tmp_path / "docs/benchmarks.md").write_text(PAGE)
    return tmp_path


def test_the_manual_has_a_place_for_every_benchmark_file():
    files = {file.stem for file in publish.ROOT.glob("bench/test_*.py")}
    assert sorted(publish.sources()) == sorted(files | set(results.ON_REQUEST))


@pytest.mark.slow
def test_what_did_not_finish_is_named_and_can_run_again_alone(root, monkeypatch):
    shutil.copy(publish.ROOT / "bench/conftest.py", root)
    (root / "test_a.py").write_text(BENCHMARKS)
    monkeypatch.setenv("PYTHONPATH", str(publish.ROOT / "bench"))
    monkeypatch.delenv("PYTEST_XDIST_WORKER", False)  # or pytest-benchmark runs one round

    def run(name, variable="NOTHING"):
        with monkeypatch.context() as patch:
            patch.setenv(variable, "1")
            subprocess.run([sys.executable, "-m", "pytest", name], cwd=root, capture_output=True)
        return [fault.removeprefix("bench/test_a.py::") for fault in results.gather("test_a")[1]]

    assert len(run("test_a.py::test_good")) == 3
    assert run("test_a.py", "NO_DATA") == ["test_without_data was skipped: no data"]
    assert run("test_a.py::test_without_data") == []
    assert run("test_a.py::test_shaky", "CRASH") == ["test_shaky has not run"]
    assert run("test_a.py::test_shaky") == []
    publish.publish(root)
    page = (root / "docs/benchmarks.md").read_text()
    assert "| good | 1 s | slow | 2.00x |\n| shaky | 3 s | none |  |\n" in page


@pytest.mark.parametrize("change", ["machine", "workload"])
def test_results_from_elsewhere_are_refused(root, monkeypatch, change):
    results.keep("test_a", "test_old", [Row("old work", seconds=1)])
    if change == "machine":
        monkeypatch.setattr(setting, "machine", lambda: "an abacus")
    else:
        (bench_folder() / "train.txt").write_text("other words\n")
    results.keep("test_a", "test_new", [Row("new work", seconds=1)])
    with pytest.raises(LMError, match=f"test_a.py::test_old ran on another {change}") as refusal:
        publish.publish(root)
    assert "test_new" not in str(refusal.value)
    assert (root / "docs/benchmarks.md").read_text() == PAGE


def test_a_file_that_has_not_run_is_named(root):
    with pytest.raises(LMError, match=r"because\n  bench/test_a.py has not run$"):
        publish.publish(root)


def test_the_manual_shows_no_target_and_no_ratio_to_a_fixed_rate():
    row = Row("work", "", 100, "words", "cdec", 20, peer_rate=10, rounds=5, seconds=1, ratio=10)
    row.limit("peak GB", 3, 2)
    assert "20x MISSED; peak GB 3, at most 2 MISSED" in report.table([row])[-1]
    assert report.manual_tables([row])[0][2:] == ["| work | 100 words/s | none |"]


def test_the_chart_says_what_the_device_ran_on():
    row = Row(chart.WORK, "btree_gpu_opencl", 1e6, bytes_per_ngram=9, seconds=1, note="on 2 cores")
    (point,) = chart._points([row])
    assert point.series.title == "lmcore through OpenCL, on 2 cores"


def test_a_reused_peer_runs_each_round_once():
    seconds = iter([1, 2, 3])
    peer = Reused(lambda: Timed(next(seconds)))
    first, second = peer.replay(), peer.replay()
    assert [turn().seconds for turn in (first, first, second, second, second)] == [1, 2, 1, 2, 3]


def test_contestants_that_share_rounds_share_the_machines_drift(monkeypatch):
    monkeypatch.delenv("BENCH_ROUNDS", raising=False)
    seconds = iter(range(6))
    turns = in_turns(dict.fromkeys("abc", lambda: Timed(next(seconds))), rounds=2)
    assert [[turn.seconds for turn in turns[name]] for name in "abc"] == [[0, 3], [1, 4], [2, 5]]


@pytest.mark.slow
def test_every_benchmark_runs_or_skips_on_a_users_small_model(demo_arpa, monkeypatch):
    monkeypatch.setenv("BENCH_ROUNDS", "1")
    workload = f"--model={demo_arpa}", f"--text={demo_arpa.with_suffix('.txt')}"
    command = sys.executable, "-m", "pytest", "-q", "--benchmark-quiet", "bench", *workload
    done = subprocess.run(command, cwd=publish.ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]
    assert "| word ids: probing" in done.stdout
