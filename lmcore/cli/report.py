"""The output of `lmcore score`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lmcore.cli.terminal import json_line
from lmcore.model import Model
from lmcore.scoring import settings as at
from lmcore.scoring.batch import perplexity_of
from lmcore.scoring.scorer import Request
from lmcore.scoring.text import Scored
from lmcore.states.explain import explained


def printed(lm: Model, scored: Scored, request: Request, as_json: bool) -> str:
    """One block's lines of output."""
    if request.detail == at.TOTALS:
        return ("%.6f\n" * len(scored.scores.totals)) % tuple(scored.scores.totals.tolist())
    return "".join(map(json_line if as_json else _word_lines, _records(lm, scored, request)))


def _records(lm: Model, scored: Scored, request: Request) -> Iterator[dict[str, Any]]:
    offsets, totals = scored.words.offsets.tolist(), scored.scores.totals.tolist()
    details = explained(lm._walker, scored, request) if request.detail == at.TOKENS else None
    for line, total in enumerate(totals):
        tokens = offsets[line + 1] - offsets[line] + request.eos
        record = {"log10": total, "perplexity": perplexity_of(total, tokens), "tokens": tokens}
        if details is None:
            yield {**record, "oovs": int(scored.scores.unknowns[line])}
        else:
            words = [next(details)._asdict() for _ in range(tokens)]
            yield {**record, "oovs": sum(word["oov"] for word in words), "words": words}


def _word_lines(record: dict[str, Any]) -> str:
    """word, score, matched length, matched n-gram, backoffs; then the total and a blank line."""
    lines = []
    for word in record["words"]:
        paid = " ".join(f"{b['log10']:+.6f} ({b['context']})" for b in word["backoffs"])
        cells = word["word"], f"{word['log10']:.6f}", str(word["matched"]), word["ngram"], paid
        lines.append("\t".join(cells).rstrip("\t") + "\n")
    return "".join(lines) + f"(sentence total)\t{record['log10']:.6f}\n\n"
