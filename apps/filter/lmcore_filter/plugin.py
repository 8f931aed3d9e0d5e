"""Adds `lmcore filter`."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import Any

import click

from lmcore.cli import options
from lmcore.spec import hookimpl

_PERCENT = r"([0-9]{1,3}(?:\.[0-9]{1,12})?)%?"

_DETAILS = """
A document is kept if LOW <= the share of documents with a lower score < HIGH, and its score as
written is within --min and --max. An old score in the record is replaced, with a warning. A record
may have 1 GiB. With --field, no input is taken for plain text.

In a folder, the model for the language en is the first of en.arpa.bin, en.lm, en.bin, en.binary,
en.klm and en.arpa. A run may have 4,000 languages, told apart by their first 24 bytes. Of WET's
`language`, such as zho,eng, --language-field takes the first, in two letters. If documents have no
language, --buckets takes --language, or the start of the model's name, or the table's only one.
"""


def _percentiles(
    ctx: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[Fraction, Fraction] | None:
    if text is None:
        return None
    found = re.fullmatch(f"{_PERCENT}[-:,]{_PERCENT}", text.replace(" ", ""))
    if not found or not Fraction(found[1]) < Fraction(found[2]) <= 100:
        raise click.BadParameter("give a rising range of percentiles from 0 to 100, such as 0:30.")
    return Fraction(found[1]), Fraction(found[2])


@click.command("filter", cls=options.NumberLists, number_lists=["--keep"], epilog=_DETAILS)
@click.argument("model")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="The folder or URL for the output.")
@options.overwrite
@click.option("--field", metavar="NAME", help="Holds the text, as in page.text.  [default: text]")
@click.option("--min", "low", default=-math.inf, metavar="X", help="Keep scores of X or more.")
@click.option("--max", "high", default=math.inf, metavar="X", help="Keep those of X or less.")
@click.option(
    "--keep",
    metavar="LOW:HIGH",
    callback=_percentiles,
    help="Keep this range of percentiles; 0:30 is the most fluent 30%.",
)
@click.option(
    "--against",
    metavar="MODEL2",
    help="Score by MODEL's cross-entropy minus this model's, in bits a token (Moore-Lewis).",
)
@click.option(
    "--score-field",
    metavar="NAME",
    help="Gets the score.  [default: perplexity, or cross_entropy_difference]",
)
@click.option("--no-score", is_flag=True, help="Write the kept records as they are.")
@options.preparation
@options.recipe
@click.option("--language-field", metavar="NAME", help="Holds each document's language.")
@click.option("--detect-language", is_flag=True, help="Tell each document's language, and add it.")
@click.option("--language", metavar="LABEL", help="Every document is in this language.")
@click.option(
    "--unscored",
    type=click.Choice(["keep", "drop"]),
    help="For documents with no model or no score.  [default: drop if a range is given]",
)
@click.option("--buckets", metavar="CSV", help="Add head, middle or tail, by cc_net's cutoff.csv.")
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
    type=click.Choice(["text", "jsonl", "parquet", "wet"]),
    help="Of every input.  [default: told by content and name]",
)
@click.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
@options.backend
@options.unknown_log10
@options.encoding
@options.threads
@options.as_json
def filter_command(**arguments: Any) -> None:
    """Add each document's perplexity, and keep the documents within a range.

    MODEL is a model, or a folder with one for each language. An INPUT is a file, a folder or a
    glob, here or at a URL, of plain text, JSON Lines, Parquet or WET. Each file gives one of the
    same name and format in DIR; WET gives JSON Lines. Run the command again to resume.
    """
    from lmcore_filter.command import Arguments, run

    run(Arguments(**arguments))


@hookimpl
def lmcore_commands() -> list[click.Command]:
    return [filter_command]
