"""Commands that read and write models: build, export and info."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import click

from lmcore.cli import adapt, options, terminal
from lmcore.errors import ConfigError, InputError, counted, shown, warn

if TYPE_CHECKING:
    from lmcore.spec import ExportFormat

_ARPA_NAME = re.compile(r"\.arpa(\.(gz|bz2|xz|zstd?))?$", re.IGNORECASE)
_model_encoding = click.option(
    "--encoding", metavar="NAME", help="Recode the model's words from this code page to UTF-8."
)


@click.command()
@click.argument("model")
@click.argument("out")
@options.backend
@options.unknown_log10
@_model_encoding
@options.overwrite
@options.memory
@options.threads
def build(
    model: str,
    out: str,
    backend: str | None,
    unknown_log10: float,
    encoding: str | None,
    overwrite: bool,
    memory: str | None,
    temp_dir: str | None,
    threads: int | None,
) -> None:
    """Make a model file from an ARPA file, or convert one to another backend."""
    from lmcore.building.files import build_file
    from lmcore.config import parse_config
    from lmcore.spill import Workspace

    config = None if backend is None else parse_config(backend)
    if _ARPA_NAME.search(out):
        raise InputError(f"{out} names an ARPA file; OUT comes second, and `export` writes ARPA")
    with Workspace.bounded(memory, temp_dir, threads) as space:
        saved = build_file(space, model, out, config, unknown_log10, encoding, overwrite)
    terminal.wrote_model(out, saved.config, _size(saved.size, saved.ngrams))


@click.command()
@click.argument("model")
@click.argument("out")
@click.option(
    "--format",
    "format_name",
    default="arpa",
    metavar="NAME",
    help="arpa, or a plug-in's format, such as kenlm or kenlm-trie.  [default: arpa]",
)
@_model_encoding
@options.overwrite
@options.memory
@options.threads
def export(
    model: str,
    out: str,
    format_name: str,
    encoding: str | None,
    overwrite: bool,
    memory: str | None,
    temp_dir: str | None,
    threads: int | None,
) -> None:
    """Write a model as ARPA text, or in another tool's format.

    ARPA is compressed if OUT ends in .gz, .bz2, .xz or .zst; - is standard output.
    """
    from lmcore.building.exports import export_arpa, export_foreign
    from lmcore.output import check_output
    from lmcore.spill import Workspace

    foreign = _export_format(format_name, out)
    check_output(out, model, overwrite=overwrite)
    with Workspace.bounded(memory, temp_dir, threads) as space:
        if foreign:
            count = export_foreign(space, model, out, foreign, encoding)
        else:
            count = export_arpa(space, model, out, encoding)
    if out != "-":
        terminal.wrote(out, foreign.summary if foreign else "ARPA", counted(count, "n-gram"))


def _export_format(name: str, out: str) -> ExportFormat | None:
    """None stands for ARPA."""
    from lmcore.plugins import registry

    formats = registry().formats()
    if name == "arpa":
        for promised in formats.values():
            if out.lower().endswith(promised.suffixes):
                warn(f"{out} will be ARPA; for {promised.summary}, give --format {promised.name}")
                break
        return None
    if name not in formats:
        raise ConfigError(
            f"unknown format {shown(name)}; choose from {', '.join(['arpa', *formats])}"
        )
    if _ARPA_NAME.search(out):
        raise InputError(f"{out} names an ARPA file; choose another name, or leave --format out")
    return formats[name]


@click.command()
@click.argument("model")
@options.backend
@options.lazy
@click.option(
    "--check", is_flag=True, help="Show how far from one each context's probabilities sum."
)
@options.as_json
def info(model: str, backend: str | None, lazy: bool, check: bool, as_json: bool) -> None:
    """Verify a model, and show its counts and its bytes by component.

    --check also names the context that would be worst if every shorter one summed to one.
    """
    from lmcore import stored
    from lmcore.building.in_memory import from_arpa
    from lmcore.config import parse_config

    config = None if backend is None else parse_config(backend)
    content = stored.open_binary(model, lazy)
    if content is None:
        content = from_arpa(model, config)
    else:
        content = content.converted_to(content.completed(config))
    checks = adapt.checks_of(content) if check else []
    ngrams, sizes = sum(content.counts), content.components
    facts = {"backend": str(content.config), "lossy": content.lossy}
    facts |= {"order": len(content.counts), "words": len(content.vocab)}
    if as_json:
        more = {"counts": content.counts, "bytes": sum(sizes.values()), "components": sizes}
        checked = {"check": adapt.check_as_json(checks)} if check else {}
        terminal.write(terminal.json_line(facts | more | checked))
        return
    facts["lossy"] = "yes" if content.lossy else "no"
    rows = [(name, f"{v:,}" if isinstance(v, int) else v) for name, v in facts.items()]
    rows += [(f"{n}-grams", f"{count:,}") for n, count in enumerate(content.counts, 1)]
    terminal.table(["", ""], [*rows, ("size", _size(sum(sizes.values()), ngrams))])
    terminal.write("\n")
    parts = [(name, f"{size:,}", f"{size / ngrams:.2f}") for name, size in sizes.items()]
    terminal.table(["component", "bytes", "per n-gram"], parts, right=2)
    if check:
        adapt.show_check(checks)


def _size(size: int, ngrams: int) -> str:
    return f"{ngrams:,} n-grams in {size:,} bytes ({size / ngrams:.2f} each)"


COMMANDS = [build, export, info]
