"""Adds `lmcore conform`."""

from __future__ import annotations

from collections.abc import Sequence

import click

from lmcore.spec import hookimpl

_INTERRUPTED = 2  # pytest's exit status


@click.command()
@click.option(
    "-b",
    "--backend",
    "configs",
    metavar="CONFIG",
    multiple=True,
    help="A config to test; may be repeated.  [default: every backend and its variants]",
)
@click.option("--model", metavar="MODEL", help="Test on this model, in place of generated ones.")
@click.option("--quick", is_flag=True, help="Try fewer models; leave a config once it fails.")
def conform(configs: Sequence[str], model: str | None, quick: bool) -> None:
    """Check that backends give exactly the answers of the specification."""
    from lmcore_conformance.runner import run

    status = run(configs, model, quick=quick)
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    raise click.exceptions.Exit(min(status, 1))


@hookimpl
def lmcore_commands() -> list[click.Command]:
    return [conform]
