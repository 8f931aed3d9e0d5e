"""A newcomer's first minute: the wheel's build, and each job's first run with an empty cache."""

import shutil
import statistics
import sys
import time

import pytest

import first_jobs
from lmcore_bench.timing import Row, Timed, run_process

pytestmark = pytest.mark.filterwarnings("ignore::lmcore.LMWarning")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder that pip installed into, that of the jobs' inputs, and the build's seconds."""
    wheels, site, inputs = map(tmp_path_factory.mktemp, ("wheels", "site", "inputs"))
    start = time.perf_counter()
    wheel = first_jobs.build_wheel(wheels)
    seconds = time.perf_counter() - start
    first_jobs.install(wheel, site)
    first_jobs.write_inputs(inputs)
    return site, inputs, seconds


def test_building_the_wheel(standard, installed, race):
    size = (installed[0] / "lmcore/kernel/ready.zip").stat().st_size
    row = Row("building the wheel", "on every core", note=f"{size / 1e3:.0f} kB of kernels")
    race(row, lambda: Timed(installed[2]), rounds=1)
    row.limit("seconds", row.seconds, 90)
    row.limit("MB of kernels", size / 1e6, 1)


def test_first_runs(standard, installed, race, tmp_path):
    """A round runs every job, and counts the slowest."""
    site, inputs, _ = installed
    seconds = {job: [] for job in first_jobs.JOBS}

    def slowest():
        for job, arguments in first_jobs.JOBS.items():
            shutil.rmtree(tmp_path)
            shutil.copytree(inputs, tmp_path)
            command = sys.executable, *arguments
            env = first_jobs.environment(site, tmp_path / "cache")
            done = run_process(command, tmp_path / "text.txt", cwd=tmp_path, env=env)
            seconds[job].append(done.seconds)
        return Timed(max(times[-1] for times in seconds.values()))

    row = race(Row("a first run", f"the slowest of {len(seconds)} jobs"), slowest, rounds=3)
    row.limit("seconds", row.seconds, 1.5)
    medians = {job: statistics.median(times) for job, times in seconds.items()}
    middle = statistics.median(medians.values())
    row.note = f"it is {max(medians, key=medians.get)}; the median job takes {middle:.2f} s"
