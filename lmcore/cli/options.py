"""Options that several commands share, plug-ins' commands too."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., None])

backend = click.option(
    "-b", "--backend", metavar="CONFIG", help="Backend, as name[:key=value,...]; see `backends`."
)
threads = click.option(
    "--threads", type=int, metavar="N", help="Threads to use.  [default: every usable core]"
)
encoding = click.option(
    "--encoding", metavar="NAME", help="Code page of text that is not Unicode, such as cp1252."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
lazy = click.option("--lazy", is_flag=True, help="Verify only the header of a model file.")
unknown_log10 = click.option(
    "--unknown-log10",
    type=float,
    default=-100.0,
    metavar="X",
    help="Score of unknown words if an ARPA file has no <unk>.  [default: -100]",
)


def preparation(function: _Command) -> _Command:
    """The arguments of `Preparation.of`, for every command that reads a model's text."""
    for decorator in (
        click.option("--sentencepiece", metavar="MODEL", help="Cut text into this model's pieces."),
        click.option("--chars", is_flag=True, help="Cut text into characters."),
        click.option("--lowercase", is_flag=True, help="Lower the case of text."),
    ):
        function = decorator(function)
    return function
