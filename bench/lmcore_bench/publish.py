"""Write the latest results into the manual, the README and the chart.

    python -m lmcore_bench.publish

A page marks the place of each table with the benchmark files that give its rows. The mark
`headlines` is the README's table, and `setting` is the description of the machine and the model.

    <!-- rows: test_filter test_perplexities -->
    <!-- end -->
"""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import lmcore
from lmcore.errors import LMError
from lmcore.output import atomic_write
from lmcore_bench import chart, report, results, setting
from lmcore_bench.timing import Row

ROOT = Path(__file__).parents[2]
_PAGES = "README.md", "docs/benchmarks.md"
_PLACE = re.compile(r"(<!-- rows: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


class Headline(NamedTuple):
    title: str
    peer: str
    work: str  # these two find its row
    subject: str = ""


_HEADLINES = (
    Headline(
        "Filter English text as cc_net does",
        "its steps in Python, with SentencePiece and KenLM",
        "filter --recipe cc_net",
        "English",
    ),
    Headline("Decode speech", "ctc-beam-decoder (C++)", "calls"),
    Headline("Train a 5-gram, on every core", "KenLM's `lmplz`", "train", "to ARPA"),
    Headline("The perplexity of a file", "KenLM's `query`", "lmcore perplexity"),
    Headline("Look up in `probing`", "KenLM's probing", chart.WORK, "probing"),
    Headline("Look up in `ranked`", "KenLM's `-a 64` trie", chart.WORK, "ranked"),
    Headline(
        "Look up in 8-bit `ranked`",
        "KenLM's `-a 64 -q 8 -b 8` trie",
        chart.WORK,
        "ranked:prob_bits=8,backoff_bits=8",
    ),
)


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, 100, break_on_hyphens=False)


def _headlines(rows: Sequence[Row]) -> list[list[str]]:
    lines = ["| Job | Beside | Times as fast |", "|---|---|---|"]
    for title, peer, work, subject in _HEADLINES:
        row = next((row for row in rows if (row.work, row.subject) == (work, subject)), None)
        if row is None or row.ratio is None:
            raise LMError(f"no benchmark gave a ratio for the README's row {title!r}")
        if row.bytes_per_ngram and row.peer_bytes_per_ngram:
            title += f", at {row.bytes_per_ngram:.1f} bytes an n-gram"
            peer += f", at {row.peer_bytes_per_ngram:.1f}"
        lines.append(f"| {title} | {peer} | {row.ratio:.1f} |")
    caption = (
        f"Measured on {setting.machine()}. Work is on one thread unless a row says otherwise, "
        f"and lookups are in a 5-gram of {setting.ngram_count() / 1e6:.1f} M n-grams."
    )
    return [lines, _paragraph(caption)]


def _setting(date: str) -> list[list[str]]:
    train, test = setting.word_counts()
    text = (
        f"These figures are of lmcore {lmcore.__version__}, on {date}, on {setting.machine()}. "
        f"The benchmark model has {setting.ngram_count() / 1e6:.1f} M n-grams from "
        f"{train / 1e6:.1f} M words, and its text has {test / 1e6:.2f} M words."
    )
    return [_paragraph(text)]


def sources(root: Path = ROOT) -> list[str]:
    """The benchmark files that the pages draw on, in their order."""
    texts = ((root / page).read_text("utf-8") for page in _PAGES)
    marks = (place[2] for text in texts for place in _PLACE.finditer(text))
    return [name for mark in marks for name in mark.split() if name.startswith("test_")]


def publish(root: Path = ROOT) -> None:
    """Nothing is written unless every result is there, and is from this machine and workload."""
    rows: dict[str, list[Row]] = {}
    dates, faults = [], []
    for source in sources(root):
        usable, unusable = results.gather(source)
        rows[source] = [row for result in usable for row in result.rows]
        dates += [result.date for result in usable]
        faults += [] if source in results.ON_REQUEST else unusable
    if faults:
        raise LMError("\n  ".join(["nothing was published, because", *faults]))
    every_row = [row for some in rows.values() for row in some]

    def filled(place: re.Match[str]) -> str:
        opening, mark, end = place.groups()
        if mark == "headlines":
            blocks = _headlines(every_row)
        elif mark == "setting":
            blocks = _setting(max(dates))
        else:
            blocks = report.manual_tables([row for name in mark.split() for row in rows[name]])
        return "\n\n".join([opening.rstrip(), *map("\n".join, blocks), end])

    texts = {page: _PLACE.sub(filled, (root / page).read_text("utf-8")) for page in _PAGES}
    chart.draw(every_row, root / "docs/speed-and-size.png")
    for page, text in texts.items():
        with atomic_write(root / page) as file:
            file.write(text.encode())


def main() -> int:
    try:
        publish()
    except LMError as error:
        print(error, file=sys.stderr)
        return 1
    print(f"Wrote {', '.join(_PAGES)} and the chart.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
