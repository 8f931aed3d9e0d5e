"""The hook that adds `lmcore phrases`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.spec import hookimpl

if TYPE_CHECKING:
    import click


@hookimpl
def lmcore_commands() -> list[click.Command]:
    from lmcore_phrases.cli import phrases

    return [phrases]
