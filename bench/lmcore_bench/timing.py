"""Time a subject and its peer in turns, and keep the row for the table."""

from __future__ import annotations

import itertools
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

ROUNDS = 5  # slow rows ask for fewer; BENCH_ROUNDS overrides them all


class Timed(NamedTuple):
    """What a contestant returns if it has timed itself, or knows its peak memory."""

    seconds: float
    peak_bytes: int | None = None
    output: str = ""


@dataclass
class Row:
    work: str
    subject: str = ""
    amount: float = 0  # of `unit`, in one round; 0 shows seconds in place of a rate
    unit: str = "tokens"
    peer: str = ""
    target: float | None = None  # the least ratio that is wanted
    peer_rate: float | None = None  # of a peer that cannot run here; the manual shows no ratio
    bytes_per_ngram: float | None = None
    peer_bytes_per_ngram: float | None = None
    note: str = ""
    column: str = ""  # the manual sets such rows in a grid: one for each work, a line a subject
    limits: list[tuple[str, float, float]] = field(default_factory=list)
    # Filled in by the race: medians, the ratio being the median of each round's.
    rounds: int = 0
    seconds: float = 0
    peer_seconds: float | None = None
    ratio: float | None = None
    peak_bytes: int | None = None

    def limit(self, name: str, measured: float, most: float | None) -> None:
        """A target that is not a ratio. With `most` of None there is none."""
        if most is not None:
            self.limits.append((name, measured, most))


Contestant = Callable[[], object]


def timed(contestant: Contestant) -> Timed:
    start = time.perf_counter()
    result = contestant()
    return result if isinstance(result, Timed) else Timed(time.perf_counter() - start)


def _round_count(usual: int) -> int:
    return int(os.environ.get("BENCH_ROUNDS", usual))


def in_turns(contestants: Mapping[str, Contestant], rounds: int) -> dict[str, list[Timed]]:
    """Each runs once in every round, so that a machine whose speed drifts treats them alike."""
    turns: dict[str, list[Timed]] = {name: [] for name in contestants}
    for _ in range(_round_count(rounds)):
        for name, contestant in contestants.items():
            turns[name].append(timed(contestant))
    return turns


class Reused:
    """A slow peer that several rows of one file race. Each round of it runs only once."""

    def __init__(self, contestant: Contestant) -> None:
        self._contestant = contestant
        self._turns: list[Timed] = []

    def replay(self) -> Callable[[], Timed]:
        """The peer for one row: it gives the turns so far, and then takes new ones."""
        numbers = itertools.count()

        def turn() -> Timed:
            if (number := next(numbers)) == len(self._turns):
                self._turns.append(timed(self._contestant))
            return self._turns[number]

        return turn


def run_process(command: Sequence[str | Path], stdin: Path | None = None, **popen: Any) -> Timed:
    """A whole process's wall time, peak memory, and stdout unless that is redirected."""
    with open(stdin or os.devnull, "rb") as source, tempfile.TemporaryDirectory() as folder:
        # A small parent measures it, as a child's peak starts from the size of its parent.
        peak = Path(folder, "peak")
        meter = ["/usr/bin/time", "-f%M", f"-o{peak}"] if os.path.exists("/usr/bin/time") else []
        popen.setdefault("stdout", subprocess.PIPE)
        start = time.perf_counter()
        done: Any = subprocess.run(
            [*meter, *command], stdin=source, stderr=subprocess.PIPE, **popen
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(f"{command} failed: {done.stderr.decode(errors='replace')[-2000:]}")
        output = (done.stdout or b"").decode(errors="replace")
        return Timed(seconds, int(peak.read_text()) * 1024 if meter else None, output)


class Race:
    """The `race` fixture. Check that the answers agree before calling it."""

    def __init__(self, benchmark: Any, rows: list[Row]) -> None:
        self._benchmark, self._rows = benchmark, rows

    def __call__(
        self, row: Row, ours: Contestant, peer: Contestant | None = None, rounds: int = ROUNDS
    ) -> Row:
        mine: list[Timed] = []
        theirs: list[Timed] = []

        def peer_turn() -> None:
            if peer:
                theirs.append(timed(peer))

        self._benchmark.group = row.work
        self._benchmark.pedantic(
            lambda: mine.append(timed(ours)), setup=peer_turn, rounds=_round_count(rounds)
        )
        return self._keep(row, mine, theirs)

    def from_turns(
        self, row: Row, ours: Contestant, mine: Sequence[Timed], theirs: Sequence[Timed]
    ) -> Row:
        """A row from what `in_turns` gave. pytest-benchmark times `ours` for its own table."""
        self._benchmark.group = row.work
        self._benchmark.pedantic(ours, rounds=_round_count(ROUNDS))
        return self._keep(row, mine, theirs)

    def _keep(self, row: Row, mine: Sequence[Timed], theirs: Sequence[Timed]) -> Row:
        row.rounds = len(mine)
        row.seconds = statistics.median(turn.seconds for turn in mine)
        row.peak_bytes = max(turn.peak_bytes or 0 for turn in mine) or None
        if theirs:
            row.peer_seconds = statistics.median(turn.seconds for turn in theirs)
            pairs = zip(mine, theirs, strict=True)
            row.ratio = statistics.median(their.seconds / my.seconds for my, their in pairs)
        elif row.peer_rate:
            row.ratio = row.amount / row.seconds / row.peer_rate
        self._benchmark.extra_info.update(asdict(row))
        self._rows.append(row)
        return row
