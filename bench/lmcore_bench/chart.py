"""The chart of speed against size, from the rows on word ids."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lmcore.output import atomic_write
from lmcore_bench.timing import Row

WORK = "word ids"
_BLUE, _GREEN, _ORANGE = "#1764ab", "#1b7f4d", "#c2571a"
_SHORT_OPTIONS = {":prob_bits=8,backoff_bits=8": ", 8-bit", ":alphabet=": ", "}

# Where a label may go, from the best place to the worst: its offset in points, and its alignment.
_PLACES = [
    ((gap * across, gap * up), ("center", "left", "right")[across], ("center", "bottom", "top")[up])
    for gap in (7, 18)
    for across, up in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
]


class Series(NamedTuple):
    title: str
    colour: str
    marker: str


class Point(NamedTuple):
    series: Series
    label: str
    size: float  # bytes an n-gram
    speed: float  # million tokens a second


def _points(rows: Sequence[Row]) -> Iterator[Point]:
    """Variants that only tune a backend are left to the table."""
    peers: dict[tuple[str, float], list[float]] = {}
    for row in rows:
        if row.work != WORK or not row.bytes_per_ngram:
            continue
        if row.peer_seconds and row.peer_bytes_per_ngram:
            speeds = peers.setdefault((row.peer, row.peer_bytes_per_ngram), [])
            speeds.append(row.amount / row.peer_seconds / 1e6)
        label, series = row.subject, Series("lmcore, on one thread", _BLUE, "o")
        for options, short in _SHORT_OPTIONS.items():
            label = label.replace(options, short)
        if label.startswith("btree_gpu_"):  # its note says what it ran on
            runtime = "OpenCL" if "opencl" in label else "CUDA"
            series = Series(f"lmcore through {runtime}, {row.note}", _GREEN, "D")
            label = f"{label}\n{row.note}"
        if ":" not in label:
            yield Point(series, label, row.bytes_per_ngram, row.amount / row.seconds / 1e6)
    series = Series("KenLM, on one thread", _ORANGE, "s")
    for (name, size), speeds in peers.items():
        yield Point(series, name.removeprefix("KenLM "), size, statistics.median(speeds))


def _add_labels(axes: Any, points: Sequence[Point]) -> None:
    """Each goes in the first place where it covers no point, and no label that is already there."""
    from matplotlib.transforms import Bbox

    axes.figure.draw_without_rendering()
    centres = axes.transData.transform([(point.size, point.speed) for point in points])
    taken = [Bbox([centre, centre]).padded(5) for centre in centres]
    for point in points:
        for offset, across, up in _PLACES:
            label = axes.annotate(
                point.label, (point.size, point.speed), offset, textcoords="offset points",
                ha=across, va=up, color=point.series.colour, fontsize=9, parse_math=False,
            )  # fmt: skip
            box = label.get_window_extent().padded(2)
            if not box.count_overlaps(taken) or offset == _PLACES[-1][0]:
                break
            label.remove()
        taken.append(box)


def draw(rows: Sequence[Row], path: Path) -> bool:
    """Write the chart, if there is anything to show."""
    if not (points := list(_points(rows))):
        return False
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    figure = Figure(figsize=(9, 5), dpi=110, layout="constrained")
    axes = figure.subplots()
    for series in sorted({point.series for point in points}, key=lambda series: series.colour):
        sizes, speeds = zip(*((p.size, p.speed) for p in points if p.series == series), strict=True)
        axes.scatter(
            sizes, speeds, color=series.colour, marker=series.marker, label=series.title, zorder=3
        )
    axes.set(xscale="log", yscale="log", title="Scoring word ids: up and to the left is better")
    axes.set(xlabel="bytes an n-gram", ylabel="million tokens a second")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    axes.margins(0.12, 0.1)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    _add_labels(axes, points)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", metadata={"Software": None})
    return True
