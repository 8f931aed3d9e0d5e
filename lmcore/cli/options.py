"""Options that several commands share, plug-ins' commands too."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from lmcore.text.recipes import RECIPES

__all__ = [
    "NumberLists",
    "as_json",
    "backend",
    "encoding",
    "field",
    "lazy",
    "memory",
    "overwrite",
    "preparation",
    "recipe",
    "threads",
    "unknown_log10",
]

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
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
field = click.option(
    "--field",
    metavar="NAME",
    help="Read documents from this field of JSON Lines or Parquet, such as text or page.text.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace an output file, whatever it holds."
)
recipe = click.option(
    "--recipe",
    type=click.Choice(list(RECIPES)),
    help="Normalise text and score documents as this pipeline does.",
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


def memory(function: _Command) -> _Command:
    """The `memory` and `temp_dir` of a `Workspace`."""
    spill = "Where what does not fit goes.  [default: TMPDIR]"
    function = click.option("--temp-dir", metavar="DIR", help=spill)(function)
    bound = "Bound on memory, such as 4G.  [default: 50%]"
    return click.option("--memory", metavar="SIZE", help=bound)(function)


def preparation(function: _Command) -> _Command:
    """The arguments of `Preparation` but its `recipe`, for commands that read a model's text."""
    for decorator in (
        click.option("--sentencepiece", metavar="MODEL", help="Cut text into this model's pieces."),
        click.option("--chars", is_flag=True, help="Cut text into characters."),
        click.option("--lowercase", is_flag=True, help="Lower the case of text."),
    ):
        function = decorator(function)
    return function


class NumberLists(click.Command):
    """A command with options for which `--prune 0 0 1` stands for `--prune 0,0,1`."""

    def __init__(self, *arguments: Any, number_lists: Sequence[str], **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._number_lists = number_lists

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for argument in args:
            is_open = len(joined) > 1 and joined[-2] in self._number_lists
            if is_open and _NUMBER.fullmatch(argument):
                joined[-1] += f",{argument}"
            elif "=" in argument and argument.partition("=")[0] in self._number_lists:
                joined += argument.split("=", 1)
            else:
                joined.append(argument)
        return super().parse_args(ctx, joined)
