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
    """Check that backends give exactly the answers of the specification.

    It needs the conformance extra. A config that is asked for and cannot run fails, and one that is
    only found is skipped. `pytest --pyargs lmcore_conformance` runs the same tests, on the configs
    in LMCORE_CONFORM_BACKENDS="a;b".

    The generated models have orders 1 to 20 and 32, missing suffixes and contexts, positive
    backoffs, -inf, and from one word to 70,000. One fails a backend that trusts 32 bits of a hash;
    38 bits or more would pass. With --model, the sentences are made from its own n-grams, and the
    answers from a separate reading of its ARPA text, or of its export.
    """
    from lmcore_conformance.runner import run

    status = run(configs, model, quick=quick)
    if status == _INTERRUPTED:
        raise KeyboardInterrupt
    raise click.exceptions.Exit(min(status, 1))


@hookimpl
def lmcore_commands() -> list[click.Command]:
    return [conform]
