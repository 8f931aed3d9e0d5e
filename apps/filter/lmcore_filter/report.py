"""The summary that a run ends with."""

from __future__ import annotations

import itertools
import math
import sys
from typing import Any

import numpy as np

from lmcore.cli import terminal
from lmcore_filter.job import Summary
from lmcore_filter.tally import BINS_PER_DECADE, Tally

_ROWS, _BAR = 14, 40
_TAIL = 0.005  # of the documents at each end, which do not stretch the scale


def facts(summary: Summary) -> dict[str, Any]:
    tally = summary.tally
    names = "files", "reused_files", "documents", "kept", "below", "above", "bad", "words"
    return {
        **{name: getattr(tally, name) for name in (*names, "unknown_words")},
        "unknown_rate": tally.unknown_words / (tally.words or 1),
        "min": summary.low,
        "max": summary.high if summary.high < math.inf else None,
        "histogram": _histogram(tally),
    }


def show(summary: Summary) -> None:
    tally = summary.tally

    def share(name: str, count: int, whole: int) -> tuple[str, str, str]:
        return name, f"{count:,}", f"{count / (whole or 1):.1%}"

    rows = [("files", f"{tally.files:,}", "")]
    rows += [share("  reused", tally.reused_files, tally.files)] * bool(tally.reused_files)
    rows += [
        ("documents", f"{tally.documents:,}", ""),
        share("  kept", tally.kept, tally.documents),
    ]
    if summary.low > 0:
        rows.append(share(f"  below {summary.low:.9g}", tally.below, tally.documents))
    if summary.high < math.inf:
        rows.append(share(f"  above {summary.high:.9g}", tally.above, tally.documents))
    rows += [("bad records", f"{tally.bad:,}", ""), ("words", f"{tally.words:,}", "")]
    terminal.table([""] * 3, [*rows, share("  unknown", tally.unknown_words, tally.words)], right=2)
    if histogram := _histogram(tally):
        _draw(histogram)


def _histogram(tally: Tally) -> list[dict[str, Any]]:
    """A few rows of equal width on a log scale. The first and the last take in the tails."""
    bins = np.array(sorted(map(int, tally.histogram)))
    if not len(bins):
        return []
    every, kept = (
        np.array([counts.get(str(number), 0) for number in bins])
        for counts in (tally.histogram, tally.kept_histogram)
    )
    first, last = bins[np.searchsorted(np.cumsum(every) / every.sum(), [_TAIL, 1 - _TAIL])].tolist()
    step = math.ceil((last + 1 - first) / _ROWS)
    edges = [int(bins[0]), *range(first + step, last + 1, step), int(bins[-1]) + 1]
    rows = []
    for low, high in itertools.pairwise(edges):
        inside = (low <= bins) & (bins < high)
        bounds = {"from": 10 ** (low / BINS_PER_DECADE), "to": 10 ** (high / BINS_PER_DECADE)}
        rows.append(
            {**bounds, "documents": int(every[inside].sum()), "kept": int(kept[inside].sum())}
        )
    return rows


def _draw(histogram: list[dict[str, Any]]) -> None:
    full, faint = "█░" if (sys.stdout.encoding or "").lower().startswith("utf") else "#."
    scale = _BAR / max(row["documents"] for row in histogram)
    rows = []
    for row in histogram:
        width, kept = (math.ceil(row[name] * scale) for name in ("documents", "kept"))
        span = f"{_short(row['from']):>7} to {_short(row['to'])}"
        bar = full * kept + faint * (width - kept)
        rows.append((span, bar, f"{row['documents']:,}", f"{row['kept']:,}"))
    terminal.write("\n")
    terminal.table(
        ["perplexity", f"{full} kept  {faint} dropped", "documents", "kept"], rows, right=2
    )


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
