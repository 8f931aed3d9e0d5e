"""An MkDocs hook that puts the `--help` of every installed command into the command reference.

mkdocs-click would miss the plug-ins' commands, which are added on demand, and takes help text for
Markdown.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any

import click
from plain_text import markdown as from_plain_text
from plain_text import terms

from lmcore.cli.group import cli

MARK = "<!-- commands -->"


def on_page_markdown(markdown: str, **details: Any) -> str:
    if MARK not in markdown:
        return markdown
    return markdown.replace(
        MARK, "\n\n".join(_subcommands(cli, click.Context(cli, None, "lmcore")))
    )


def _subcommands(group: click.Group, parent: click.Context) -> Iterator[str]:
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        if command is not None and not command.hidden:
            context = click.Context(command, parent, name, help_option_names=[])
            yield from _help(command, context)
            if isinstance(command, click.Group):
                yield from _subcommands(command, context)


def _help(command: click.Command, context: click.Context) -> Iterator[str]:
    yield f"## {context.command_path.removeprefix('lmcore ')}"
    yield f"```text\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```"
    yield from_plain_text(inspect.cleandoc(command.help or ""))
    options = [p for p in command.get_params(context) if isinstance(p, click.Option)]
    yield terms(filter(None, (option.get_help_record(context) for option in options)))
    yield from_plain_text(inspect.cleandoc(command.epilog or ""))
