"""The summary that a run ends with."""

from __future__ import annotations

import itertools
import math
import sys
from typing import Any

import numpy as np

from lmcore.cli import terminal
from lmcore.errors import shown
from lmcore_filter.buckets import BUCKETS
from lmcore_filter.job import Summary
from lmcore_filter.settings import Bounds
from lmcore_filter.tally import Tally, bin_start

_ROWS, _BAR = 14, 40
_TAIL = 0.005  # of the documents at each end, which do not stretch the scale
_MOST_LANGUAGES = 20
_FORMAT_NAMES = {"text": "plain text", "jsonl": "JSON Lines", "parquet": "Parquet"}


def facts(summary: Summary) -> dict[str, Any]:
    job, tally = summary.job, summary.tally
    names = "files", "reused_files", "documents", "kept", "below", "above", "unscored", "bad"
    found = {
        **{name: getattr(tally, name) for name in (*names, "words", "unknown_words")},
        "unknown_rate": tally.unknown_words / (tally.words or 1),
        **_range(summary, job.writing.bounds),
        "formats": dict(sorted(tally.formats.items())),
        "histogram": _histogram(tally, job.against is not None),
    }
    if job.reading.by_language:
        found["languages"] = _languages(summary)
    if job.writing.cutoffs is not None:
        found["buckets"] = {name: tally.buckets.get(name, 0) for name in BUCKETS}
    return found


def show(summary: Summary) -> None:
    tally, (low, high) = summary.tally, summary.job.writing.bounds
    by_language = bool(summary.job.writing.language_bounds)

    def share(name: str, count: int, whole: int) -> tuple[str, str, str]:
        return name, f"{count:,}", f"{count / (whole or 1):.1%}"

    rows = [("files", f"{tally.files:,}", "")]
    for kind, count in sorted(tally.formats.items()):
        rows.append(share(f"  written as {_FORMAT_NAMES[kind]}", count, tally.files))
    if tally.reused_files:
        rows.append(share("  reused", tally.reused_files, tally.files))
    rows.append(("documents", f"{tally.documents:,}", ""))
    rows.append(share("  kept", tally.kept, tally.documents))
    for name in filter(tally.buckets.get, BUCKETS):
        rows.append(share(f"    {name}", tally.buckets[name], tally.documents))
    for side, bound, count in (("below", low, tally.below), ("above", high, tally.above)):
        if by_language or math.isfinite(bound):
            limit = "the range" if by_language else f"{bound:.9g}"
            rows.append(share(f"  {side} {limit}", count, tally.documents))
    if tally.unscored:
        rows.append(share("  unscored", tally.unscored, tally.documents))
    rows += [("bad records", f"{tally.bad:,}", ""), ("words", f"{tally.words:,}", "")]
    terminal.table([""] * 3, [*rows, share("  unknown", tally.unknown_words, tally.words)], right=2)
    if tally.languages:
        _list_languages(_languages(summary))
    are_differences = summary.job.against is not None
    if histogram := _histogram(tally, are_differences):
        _draw(histogram, "difference in bits" if are_differences else "perplexity")


def _range(summary: Summary, bounds: Bounds) -> dict[str, float | None]:
    lowest = 0.0 if summary.job.against is None else None
    return {
        "min": bounds.low if bounds.low > -math.inf else lowest,
        "max": bounds.high if bounds.high < math.inf else None,
    }


def _languages(summary: Summary) -> dict[str, dict[str, Any]]:
    """The commonest first. The empty name is for documents that have no language."""
    tally, writing = summary.tally, summary.job.writing
    return {
        name: {
            "documents": tally.languages[name],
            "kept": tally.kept_languages.get(name, 0),
            "unscored": tally.unscored_languages.get(name, 0),
            **_range(summary, writing.language_bounds.get(name, writing.bounds)),
        }
        for name in sorted(tally.languages, key=lambda name: (-tally.languages[name], name))
    }


def _list_languages(languages: dict[str, dict[str, Any]]) -> None:
    counts = "documents", "kept", "unscored"
    rows = [
        (
            shown(name)[1:-1] or "(none)",
            *(f"{row[count]:,}" for count in counts),
            *(f"{row[end]:.9g}" if row[end] else "" for end in ("min", "max")),
        )
        for name, row in itertools.islice(languages.items(), _MOST_LANGUAGES)
    ]
    if rest := list(languages.values())[_MOST_LANGUAGES:]:
        sums = (f"{sum(row[count] for row in rest):,}" for count in counts)
        rows.append((f"{len(rest):,} more", *sums, "", ""))
    terminal.write("\n")
    terminal.table(["language", *counts, "min", "max"], rows, right=5)


def _histogram(tally: Tally, are_differences: bool) -> list[dict[str, Any]]:
    """A few rows of equal width on a log scale. The first and the last take in the tails."""
    bins = np.array(sorted(map(int, tally.histogram)))
    if not len(bins):
        return []
    every, kept = (
        np.array([counts.get(str(number), 0) for number in bins], np.int64)
        for counts in (tally.histogram, tally.kept_histogram)
    )
    first, last = bins[np.searchsorted(np.cumsum(every) / every.sum(), [_TAIL, 1 - _TAIL])].tolist()
    step = math.ceil((last + 1 - first) / _ROWS)
    edges = [int(bins[0]), *range(first + step, last + 1, step), int(bins[-1]) + 1]
    rows = []
    for low, high in itertools.pairwise(edges):
        inside = (low <= bins) & (bins < high)
        bounds = {"from": bin_start(low, are_differences), "to": bin_start(high, are_differences)}
        rows.append(
            {**bounds, "documents": int(every[inside].sum()), "kept": int(kept[inside].sum())}
        )
    return rows


def _draw(histogram: list[dict[str, Any]], title: str) -> None:
    full, faint = "█░" if (sys.stdout.encoding or "").lower().startswith("utf") else "#."
    scale = _BAR / max(row["documents"] for row in histogram)
    rows = []
    for row in histogram:
        width, kept = (math.ceil(row[name] * scale) for name in ("documents", "kept"))
        span = f"{_short(row['from']):>7} to {_short(row['to'])}"
        bar = full * kept + faint * (width - kept)
        rows.append((span, bar, f"{row['documents']:,}", f"{row['kept']:,}"))
    terminal.write("\n")
    terminal.table([title, f"{full} kept  {faint} dropped", "documents", "kept"], rows, right=2)


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
