"""The latest result of each benchmark, kept in the cache folder for `publish`.

A source is a benchmark file, such as "test_speech". Its JSON file has an entry for every test in
it, so that one test can be run again alone, and one that has not run is known to be missing.
"""

from __future__ import annotations

import dataclasses
import datetime
import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lmcore.output import atomic_write
from lmcore_bench import setting
from lmcore_bench.timing import Row
from lmcore_bench.workload import bench_folder

ON_REQUEST = ("test_large",)  # a whole run leaves these out, and the manual can do without them


@dataclass
class Result:
    rows: list[Row] = field(default_factory=list)
    problem: str = "has not run"  # empty if there is none
    machine: str = ""
    workload: str = ""
    date: str = ""

    def fault(self, machine: str, workload: str) -> str:
        """Why it cannot be published beside results from this machine and workload, if so."""
        if self.problem:
            return self.problem
        if self.machine != machine:
            return f"ran on another machine: {self.machine}"
        return "ran on another workload" if self.workload != workload else ""


def _path(source: str) -> Path:
    return bench_folder() / f"{source}.results.json"


def read(source: str) -> dict[str, Result]:
    """By test. There are none if the file is absent, or is not as this code writes it."""
    try:
        return {
            test: Result(**(saved | {"rows": [Row(**row) for row in saved["rows"]]}))
            for test, saved in json.loads(_path(source).read_bytes()).items()
        }
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        return {}


def _write(source: str, results: dict[str, Result]) -> None:
    saved = {test: dataclasses.asdict(result) for test, result in results.items()}
    with atomic_write(_path(source), durable=False) as file:
        file.write(json.dumps(saved, indent=1).encode())


def forget(source: str) -> None:
    _path(source).unlink(missing_ok=True)


def begin(source: str, tests: Iterable[str], chosen: Collection[str]) -> None:
    """The source has `tests`. Those about to run lose their results, in case they never finish."""
    old = {test: result for test, result in read(source).items() if test not in chosen}
    _write(source, {test: old.get(test, Result()) for test in tests})


def keep(source: str, test: str, rows: Sequence[Row], problem: str = "") -> None:
    stamp = setting.machine(), setting.workload_digest(), datetime.date.today().isoformat()
    _write(source, read(source) | {test: Result(list(rows), problem, *stamp)})


def gather(source: str) -> tuple[list[Result], list[str]]:
    """The results that can be published, and a line about each that cannot."""
    results, here = read(source), (setting.machine(), setting.workload_digest())
    if not results:
        return [], [f"bench/{source}.py has not run"]
    faults = {test: result.fault(*here) for test, result in results.items()}
    lines = [f"bench/{source}.py::{test} {fault}" for test, fault in faults.items() if fault]
    return [results[test] for test, fault in faults.items() if not fault], lines
