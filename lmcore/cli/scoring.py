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


def _load(model: str, texts: Sequence[str], encoding: str | None, loading: dict[str, Any]) -> Model:
    """Load the model, but first refuse what would otherwise fail after the wait."""
    from lmcore.model import load
    from lmcore.text.source import check_sources

    if model == "-" and "-" in (texts or ["-"]):
        raise InputError("the model and the text cannot both be standard input")
    check_sources(texts, encoding)
    return load(model, **loading)


def _scored(
    lm: Model, texts: Sequence[str], encoding: str | None, request: Request
) -> Iterator[Scored]:
    from lmcore.scoring.text import block_size
    from lmcore.text.reader import read_blocks

    size = block_size(lm._scorer)
    blocks = (
        block
        for text in texts or ["-"]
        for block in read_blocks(text, encoding, size=size, activity="Scoring")
    )
    return lm._score_blocks(blocks, request, may_wait=not all(map(_is_file, texts or ["-"])))


def _is_file(text: str) -> bool:
    import os

    return os.path.isfile("/dev/stdin" if text == "-" else text)


@_text_command
@click.option("--words", is_flag=True, help="Show each word's score, n-gram and backoffs.")
def score(
    model: str,
    texts: Sequence[str],
    bos: bool,
    eos: bool,
    words: bool,
    as_json: bool,
    encoding: str | None,
    **loading: Any,
) -> None:
    """Print the log10 probability of each line.

    With no TEXT, or with -, read standard input.
    """
    from lmcore.cli import report
    from lmcore.scoring import settings as at
    from lmcore.scoring.scorer import Request

    lm = _load(model, texts, encoding, loading)
    request = Request(bos, eos, at.TOKENS if words else at.UNKNOWNS if as_json else at.TOTALS)
    for scored in _scored(lm, texts, encoding, request):
        terminal.write(report.printed(lm, scored, request, as_json))


@_text_command
def perplexity(
    model: str,
    texts: Sequence[str],
    bos: bool,
    eos: bool,
    as_json: bool,
    encoding: str | None,
    **loading: Any,
) -> None:
    """Print the perplexity of all the text together.

    With no TEXT, or with -, read standard input.
    """
    from lmcore.scoring import settings as at
    from lmcore.scoring.scorer import Request
    from lmcore.scoring.text import summed

    lm = _load(model, texts, encoding, loading)
    parts = _scored(lm, texts, encoding, Request(bos, eos, at.UNKNOWNS))
    result = summed(((len(scored.ids), scored.scores) for scored in parts), eos)
    if not result.tokens:
        raise InputError("the text is empty, so it has no perplexity")
    names = "perplexity", "perplexity_without_oov", "log10", "tokens", "oovs", "sentences"
    values = {name: getattr(result, name) for name in names}
    if as_json:
        terminal.write(terminal.json_line(values))
    else:
        terminal.write("".join(f"{name:<24}{round(v, 6)}\n" for name, v in values.items()))


COMMANDS = [score, perplexity]
