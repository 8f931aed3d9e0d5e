"""`lmcore query`: KenLM's arguments for scoring standard input."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING

import click

from lmcore.cli import terminal
from lmcore.errors import InputError
from lmcore_kenlm_tools.command import KenlmCommand

if TYPE_CHECKING:
    from lmcore import Model

_LEVELS = "summary", "sentence", "word"
_NUMBERED_LEVELS = {"0": _LEVELS[:1], "1": _LEVELS[:2], "2": _LEVELS}


@click.command("query", cls=KenlmCommand)
@click.argument("model")
@click.option("-n", "no_markers", is_flag=True, help="Do not wrap lines in <s> and </s>.")
@click.option("-b", is_flag=True, expose_value=False, help="Ignored: output is never held back.")
@click.option(
    "-v",
    "verbosity",
    type=click.Choice([*_LEVELS, *_NUMBERED_LEVELS]),
    multiple=True,
    help="Print this level; may be repeated.  [default: all three]",
)
@click.option(
    "-l",
    "loading",
    type=click.Choice(["lazy", "populate", "read", "parallel"]),
    default="populate",
    help="With read or parallel, a KenLM binary is copied into memory, and not mapped.",
)
def query(model: str, no_markers: bool, verbosity: tuple[str, ...], loading: str) -> None:
    """Score standard input, with the output of KenLM's query.

    Each word is printed as word=id, its matched length and its log10; id 0 is the unknown word.

    As in KenLM, a byte-order mark is part of a word, and a last line without a line feed gets no
    </s> and no total; it warns of both. It uses every core, prints no memory figures, and also
    opens lmcore's model files. An ARPA file is first built in TMPDIR.
    """
    from lmcore_kenlm_tools.query_output import Query

    if model == "-":
        raise InputError("the text comes from standard input, so the model must be a file")
    levels: tuple[str, ...] = () if verbosity else _LEVELS
    for level in verbosity:
        levels = _NUMBERED_LEVELS.get(level, (*levels, level))
    engine = _loaded(model, loading).engine
    if engine.bos is None:  # as `build_binary -s` has it
        engine.bos = engine.vocab.unknown
    for output in Query(engine, not no_markers, levels).output():
        terminal.write_text(output)


def _loaded(path: str, loading: str) -> Model:
    """An ARPA file goes through KenLM's own format, and so gets its word ids and its checks."""
    import lmcore
    from lmcore.huge_pages import repays
    from lmcore_kenlm_tools.sources import is_model_file, open_listing

    if is_model_file(path):
        lm = lmcore.load(path, lazy=loading == "lazy", huge_pages=repays(path, ["-"]))
        if loading in ("read", "parallel") and lm.backend == "kenlm_binary":
            return lmcore.load(path, "kenlm_binary:copy=true", huge_pages=False)
        return lm

    import tempfile

    from lmcore.output import atomic_write
    from lmcore.spill import Workspace
    from lmcore_kenlm_binary.writing import Form, write

    with tempfile.TemporaryDirectory(prefix="lmcore-", ignore_cleanup_errors=True) as folder:
        binary = os.path.join(folder, "model")
        with (
            Workspace.bounded() as space,
            atomic_write(binary, durable=False) as file,
            open_listing(path, space) as listing,
        ):
            write(dataclasses.replace(listing, out=binary), file, Form())
        return lmcore.load(binary, huge_pages=False)
