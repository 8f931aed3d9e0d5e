"""Commands that score text: score and perplexity."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError

if TYPE_CHECKING:
    from lmcore.arrays import Array
    from lmcore.engine import Scored
    from lmcore.text import Documents

_TEXT_HELP = (
    "A TEXT is a file, a folder or a glob. With none, or with -, read standard input. With "
    "--field, it holds JSON Lines, Parquet or WET, and each line of a document is a sentence; "
    "under --recipe a whole document is one."
)


def _text_command(function: Callable[..., None]) -> click.Command:
    for decorator in (
        options.unknown_log10,
        options.lazy,
        options.encoding,
        options.recipe,
        options.preparation,
        options.field,
        options.threads,
        options.as_json,
        click.option("--eos/--no-eos", default=True, help="End each line with </s>."),
        click.option("--bos/--no-bos", default=True, help="Start each line with <s>."),
        options.backend,
        click.argument("texts", metavar="[TEXT]...", nargs=-1),
        click.argument("model"),
    ):
        function = decorator(function)
    return click.command(epilog=_TEXT_HELP)(function)


class _Job:
    """A model, and the texts to score with it."""

    def __init__(
        self,
        detail: int,
        model: str,
        texts: Sequence[str],
        bos: bool,
        eos: bool,
        field: str | None,
        encoding: str | None,
        lowercase: bool,
        chars: bool,
        sentencepiece: str | None,
        recipe: str | None,
        **loading: Any,
    ) -> None:
        """Load the model, after refusing what would otherwise fail only after that wait."""
        from lmcore.engine import Request
        from lmcore.huge_pages import repays
        from lmcore.model import load
        from lmcore.text import check_sources, expand_inputs, may_wait
        from lmcore.text.preparation import Preparation

        self._paths = expand_inputs(texts, [model, *filter(None, [sentencepiece])])
        if model == "-" and "-" in self._paths:
            raise InputError("the model and the text cannot both be standard input")
        check_sources([], encoding)
        self._encoding, self.field, self.may_wait = encoding, field, may_wait(self._paths)
        self.request = Request(bos, eos, detail)
        self.preparation = Preparation(lowercase, chars, sentencepiece, recipe)
        self.engine = load(model, huge_pages=repays(model, self._paths), **loading).engine

    def scored(self) -> Iterator[tuple[Scored, Array]]:
        """Each block's scores, and the number of lines in each of its documents."""
        from lmcore.text import read_documents

        lines: collections.deque[Array] = collections.deque()

        def blocks() -> Iterator[Documents]:
            for path in self._paths:
                size = self.engine.block_size(path)
                for block in read_documents(
                    path, self.field, self._encoding, size=size, activity="Scoring"
                ):
                    lines.append(block.lines)
                    yield block

        for part in self.engine.score_blocks(
            blocks(), self.request, self.preparation, self.may_wait
        ):
            yield part, lines.popleft()


@_text_command
@click.option("--words", is_flag=True, help="Show each word's score, n-gram and backoffs.")
def score(words: bool, as_json: bool, **settings: Any) -> None:
    """Print the log10 probability of each line, or of each document.

    --words prints a line for each token, with tabs between the word, its score, the matched length,
    the matched n-gram, and each backoff that it paid with its context. The sentence's total and a
    blank line follow, and with --field the document's total follows its last sentence.
    """
    from lmcore.cli.report import Report
    from lmcore.engine import TOKENS, TOTALS, UNKNOWNS
    from lmcore.threads import ordered_map

    job = _Job(TOKENS if words else UNKNOWNS if as_json else TOTALS, **settings)
    report = Report(job.engine, job.request, job.preparation, as_json, job.field is not None)
    pieces = (piece for scored, lines in job.scored() for piece in report.pieces(scored, lines))
    threads = job.engine.threads if words and not job.may_wait else 1
    for output in ordered_map(lambda piece: piece(), pieces, threads):
        terminal.write_text(output)


@_text_command
def perplexity(as_json: bool, **settings: Any) -> None:
    """Print the perplexity of all the text together.

    That is 10^(-log10 / tokens), where the tokens are the words and each </s>.
    """
    import numpy as np

    from lmcore.engine import UNKNOWNS
    from lmcore.scoring.batch import Perplexity

    job = _Job(UNKNOWNS, **settings)
    parts = ((len(scored.ids), scored.scores) for scored, _ in job.scored())
    result = Perplexity.summed(parts, job.request.eos)
    if not result.tokens:
        raise InputError("the text is empty, so it has no perplexity")
    names = "perplexity", "perplexity_without_oov", "log10", "tokens", "oovs", "sentences"
    values = {name: getattr(result, name) for name in names}
    if job.preparation.recipe is not None:
        rounded = job.preparation.perplexities(np.array([result.log10]), np.array([result.tokens]))
        values["perplexity"] = float(rounded[0])
    if as_json:
        terminal.write(terminal.json_line(values))
    else:
        terminal.write("".join(f"{name:<24}{round(v, 6)}\n" for name, v in values.items()))


COMMANDS = [score, perplexity]
