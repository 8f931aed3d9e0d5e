"""Gathers the commands, and turns every user's mistake into one line."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

import lmcore
from lmcore import progress
from lmcore.cli import about, adapt, compiling, files, predict, scoring, terminal, train
from lmcore.errors import LMError, LMWarning
from lmcore.plugins import registry

_PIPE_CLOSED = 141  # as a shell reports the signal


class _Commands(click.Group):
    """Our own commands, and on demand the plug-ins'. A plug-in cannot replace one of ours."""

    def _add_plugins(self) -> None:
        for command in registry().commands():
            if command.name not in self.commands:
                self.add_command(command)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_plugins()
        return super().list_commands(ctx)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            self._add_plugins()
        return super().get_command(ctx, cmd_name)


@click.group(
    cls=_Commands,
    commands=[
        c
        for group in (about, adapt, compiling, files, predict, scoring, train)
        for c in group.COMMANDS
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(lmcore.__version__, prog_name="lmcore")
def cli() -> None:
    """Fast n-gram language models on pluggable backends."""


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    terminal.say(f"warning: {message}")


def invoke(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    interactive = sys.stderr is not None and sys.stderr.isatty()
    progress.set_display(terminal.progress_bar if interactive else None)
    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            stack.callback(terminal.stop_bars)
            warnings.simplefilter("always", LMWarning)
            warnings.showwarning = _show_warning
            if sys.stdout is None:
                raise LMError("standard output is closed")
            with cli.make_context("lmcore", list(arguments)) as context:
                cli.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        used = getattr(error, "ctx", None)
        hint = f" See `{used.command_path} --help`." if used else ""
        terminal.say(f"error: {' '.join(error.format_message().split())}{hint}")
        return error.exit_code
    except click.Abort:
        raise KeyboardInterrupt from None
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (LMError, OSError) as error:
        terminal.say(f"error: {error}")
        return 1
    except MemoryError:
        terminal.say("error: out of memory; free some, or use a smaller model or backend")
        return 1
    except RuntimeError as error:
        if str(error) != "can't start new thread":
            raise
        terminal.say("error: cannot start a thread; raise the ulimit, or give --threads 1")
        return 1
    return 0
