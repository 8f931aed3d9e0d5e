"""Commands that score text: score and perplexity."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError

if TYPE_CHECKING:
    from lmcore import Model
    from lmcore.scoring.scorer import Request
    from lmcore.scoring.text import Scored


def _text_command(function: Callable[..., None]) -> click.Command:
    for decorator in (
        options.unknown_log10,
        options.lazy,
        options.encoding,
        options.preparation,
        options.threads,
        options.as_json,
        click.option("--eos/--no-eos", default=True, help="End each line with </s>."),
        click.option("--bos/--no-bos", default=True, help="Start each line with <s>."),
        options.backend,
        click.argument("texts", metavar="[TEXT]...", nargs=-1),
        click.argument("model"),
    ):
        function = decorator(function)
    return click.command()(function)


def _scored(
    detail: int,
    model: str,
    texts: Sequence[str],
    bos: bool,
    eos: bool,
    encoding: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    **loading: Any,
) -> tuple[Model, Request, Iterator[Scored]]:
    """Load the model, after refusing what would otherwise fail only after that wait."""
    from lmcore.model import load
    from lmcore.scoring.scorer import Request
    from lmcore.scoring.text import block_size
    from lmcore.text.reader import read_blocks
    from lmcore.text.source import check_sources, may_wait
    from lmcore.training.preparation import Preparation

    texts, request = texts or ["-"], Request(bos, eos, detail)
    if model == "-" and "-" in texts:
        raise InputError("the model and the text cannot both be standard input")
    check_sources(texts, encoding)
    prepare = Preparation.of(lowercase, chars, sentencepiece)
    lm = load(model, **loading)
    blocks = (
        prepare(block)
        for text in texts
        for block in read_blocks(
            text, encoding, size=block_size(lm._scorer, text, lm.threads), activity="Scoring"
        )
    )
    return lm, request, lm._score_blocks(blocks, request, may_wait(texts))


@_text_command
@click.option("--words", is_flag=True, help="Show each word's score, n-gram and backoffs.")
def score(words: bool, as_json: bool, **job: Any) -> None:
    """Print the log10 probability of each line.

    With no TEXT, or with -, read standard input.
    """
    from lmcore.cli import report
    from lmcore.scoring import settings as at

    detail = at.TOKENS if words else at.UNKNOWNS if as_json else at.TOTALS
    lm, request, parts = _scored(detail, **job)
    for scored in parts:
        for piece in report.printed(lm, scored, request, as_json):
            terminal.write(piece)


@_text_command
def perplexity(as_json: bool, **job: Any) -> None:
    """Print the perplexity of all the text together.

    With no TEXT, or with -, read standard input.
    """
    from lmcore.scoring import settings as at
    from lmcore.scoring.text import summed

    _, request, parts = _scored(at.UNKNOWNS, **job)
    result = summed(((len(scored.ids), scored.scores) for scored in parts), request.eos)
    if not result.tokens:
        raise InputError("the text is empty, so it has no perplexity")
    names = "perplexity", "perplexity_without_oov", "log10", "tokens", "oovs", "sentences"
    values = {name: getattr(result, name) for name in names}
    if as_json:
        terminal.write(terminal.json_line(values))
    else:
        terminal.write("".join(f"{name:<24}{round(v, 6)}\n" for name, v in values.items()))


COMMANDS = [score, perplexity]
