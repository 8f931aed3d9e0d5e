"""Adds `lmcore filter`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from fractions import Fraction

import click

from lmcore.cli import options, terminal
from lmcore.cli.train import NumberLists
from lmcore.spec import hookimpl

_PERCENT = r"([0-9]{1,3}(?:\.[0-9]{1,12})?)%?"


def _percentiles(
    ctx: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[Fraction, Fraction] | None:
    if text is None:
        return None
    found = re.fullmatch(f"{_PERCENT}[-:,]{_PERCENT}", text.replace(" ", ""))
    if not found or not Fraction(found[1]) < Fraction(found[2]) <= 100:
        raise click.BadParameter("give a rising range of percentiles from 0 to 100, such as 0:30.")
    return Fraction(found[1]), Fraction(found[2])


@click.command("filter", cls=NumberLists, number_lists=["--keep"])
@click.argument("model")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="The folder for the filtered files.")
@click.option("--field", metavar="NAME", help="Holds the text.  [default: text]")
@click.option("--min", "low", default=0.0, metavar="X", help="Keep perplexities of X or more.")
@click.option("--max", "high", default=math.inf, metavar="X", help="Keep those of X or less.")
@click.option(
    "--keep",
    metavar="LOW:HIGH",
    callback=_percentiles,
    help="Keep this range of percentiles; 0:30 is the most fluent 30%.",
)
@click.option(
    "--score-field",
    default="perplexity",
    show_default=True,
    metavar="NAME",
    help="Gets the perplexity.",
)
@click.option("--no-score", is_flag=True, help="Write the kept records as they are.")
@options.preparation
@click.option(
    "--on-error",
    type=click.Choice(["fail", "skip"]),
    default="fail",
    show_default=True,
    help="Stop at a bad record, or set it aside in DIR/_rejected.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["text", "jsonl", "parquet"]),
    help="Of every input.  [default: told by content and name]",
)
@click.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
@options.backend
@options.unknown_log10
@options.encoding
@options.threads
@options.as_json
def filter_command(
    model: str,
    inputs: Sequence[str],
    out: str,
    field: str | None,
    low: float,
    high: float,
    keep: tuple[Fraction, Fraction] | None,
    score_field: str,
    no_score: bool,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    on_error: str,
    kind: str | None,
    scheduler: str | None,
    backend: str | None,
    unknown_log10: float,
    encoding: str | None,
    threads: int | None,
    as_json: bool,
) -> None:
    """Add each document's perplexity, and keep the documents within a range.

    An INPUT is a file, a folder or a glob of plain text, JSON Lines or Parquet. Each file gives
    one of the same name and format in DIR. Run the command again to resume.
    """
    from lmcore.model import load
    from lmcore.training.preparation import Preparation
    from lmcore_filter import report
    from lmcore_filter.inputs import find_shards
    from lmcore_filter.job import run_job
    from lmcore_filter.runners import runner_for
    from lmcore_filter.settings import Reading, Writing

    preparation, is_named = Preparation.of(lowercase, chars, sentencepiece), field is not None
    reading = Reading("text" if field is None else field, kind, encoding, preparation, is_named)
    writing = Writing(low, high, None if no_score else score_field, on_error == "skip")
    writing.check(reading)
    shards = find_shards(inputs, out, [model, *filter(None, [sentencepiece])])
    with runner_for(scheduler, threads) as runner:
        lm = load(model, backend, threads, unknown_log10=unknown_log10)
        summary = run_job(lm, shards, out, reading, writing, keep, runner)
    if as_json:
        terminal.write(terminal.json_line(report.facts(summary)))
    else:
        report.show(summary)


@hookimpl
def lmcore_commands() -> list[click.Command]:
    return [filter_command]
