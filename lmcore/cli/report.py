"""The output of `lmcore score`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from lmcore.cli.terminal import json_line
from lmcore.model import Model
from lmcore.scoring import settings as at
from lmcore.scoring.batch import perplexity_of
from lmcore.scoring.scorer import Request
from lmcore.scoring.text import Scored
from lmcore.states.explain import explained

_AT_ONCE = 1 << 12


def printed(lm: Model, scored: Scored, request: Request, as_json: bool) -> Iterator[str]:
    """One block's output, in pieces that stay small however long a line is."""
    if request.detail == at.TOTALS:
        yield ("%.6f\n" * len(scored.scores.totals)) % tuple(scored.scores.totals.tolist())
        return
    parts = (_records if as_json else _word_lines)(lm, scored, request)
    while piece := "".join(itertools.islice(parts, _AT_ONCE)):
        yield piece


def _sentences(scored: Scored, request: Request) -> Iterator[tuple[float, int]]:
    """Each one's total and number of tokens."""
    tokens = np.diff(scored.words.offsets) + request.eos
    return zip(scored.scores.totals.tolist(), tokens.tolist(), strict=True)


def _records(lm: Model, scored: Scored, request: Request) -> Iterator[str]:
    details = explained(lm._walker, scored, request) if request.detail == at.TOKENS else None
    done = 0
    for line, (total, tokens) in enumerate(_sentences(scored, request)):
        record = {"log10": total, "perplexity": perplexity_of(total, tokens), "tokens": tokens}
        if details is None:
            yield json_line({**record, "oovs": int(scored.scores.unknowns[line])})
            continue
        oovs = int(scored.scores.oov[done : (done := done + tokens)].sum())
        yield json_line({**record, "oovs": oovs, "words": []}).removesuffix("]}\n")
        for number, word in enumerate(itertools.islice(details, tokens)):
            yield ", " * bool(number) + json_line(word._asdict())[:-1]
        yield "]}\n"


def _word_lines(lm: Model, scored: Scored, request: Request) -> Iterator[str]:
    """word, score, matched length, matched n-gram, backoffs; then the total and a blank line."""
    details = explained(lm._walker, scored, request)
    for total, tokens in _sentences(scored, request):
        for word in itertools.islice(details, tokens):
            paid = " ".join(f"{b['log10']:+.6f} ({b['context']})" for b in word.backoffs)
            cells = word.word, f"{word.log10:.6f}", str(word.matched), word.ngram, paid
            yield "\t".join(cells).rstrip("\t") + "\n"
        yield f"(sentence total)\t{total:.6f}\n\n"
