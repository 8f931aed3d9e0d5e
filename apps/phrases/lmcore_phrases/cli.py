"""The `lmcore phrases` commands."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError, counted

if TYPE_CHECKING:
    from lmcore_phrases.results import Lookup


def _number(flag: str, default: int, text: str) -> Callable[[Any], Any]:
    return click.option(
        flag, type=click.IntRange(min=0), default=default, show_default=True, metavar="N", help=text
    )


_SAMPLES = "Occurrences of a phrase to examine, evenly spread; 0 for all."
_MAX_TARGET = "Most words in a target phrase; 0 for no limit."
_device = click.option(
    "--device",
    default="cpu",
    metavar="cpu|opencl|cuda",
    show_default=True,
    help="Where to search and extract; opencl:1 picks one of several devices.",
)
_features = click.option(
    "--features",
    type=click.Choice(["cdec", "paper"]),
    default="cdec",
    show_default=True,
    help="cdec's seven features, or the five of He, Lin and Lopez.",
)
_lazy = click.option("--lazy", is_flag=True, help="Verify only the header of the index.")


@click.group()
def phrases() -> None:
    """Look up and extract translations in a word-aligned corpus."""


@phrases.command("index")
@click.argument("inputs", metavar="SOURCE TARGET ALIGNMENT", nargs=-1, required=True)
@click.option("--out", required=True, metavar="INDEX", help="The file to write.")
@options.overwrite
@options.encoding
@options.threads
def index_command(
    inputs: tuple[str, ...], out: str, overwrite: bool, encoding: str | None, threads: int | None
) -> None:
    """Index a tokenised, word-aligned parallel corpus.

    Each file has a line for each sentence pair. ALIGNMENT has links such as `0-0 1-2`: source word,
    then target word, counted from 0. One file with `source ||| target` lines can replace SOURCE
    and TARGET, and one with `source ||| target ||| links` can replace all three.
    """
    from lmcore.output import check_output
    from lmcore_phrases.index import build

    check_output(out, *inputs, overwrite=overwrite)
    index = build(*inputs, encoding=encoding, threads=threads)
    index.save(out)
    terminal.wrote(out, "a phrase index", counted(len(index), "sentence pair"))


@phrases.command()
@click.argument("path", metavar="INDEX")
@click.argument("queries", default="-")
@click.option("--out", metavar="DIR", help="Write DIR/grammar.N for sentence N, from 0.")
@options.overwrite
@_number("--samples", 300, _SAMPLES)
@_number("--max-source", 5, "Most words in a source phrase; 0 for no limit.")
@_number("--max-target", 15, _MAX_TARGET)
@_features
@_device
@options.threads
@options.encoding
@_lazy
def extract(
    path: str,
    queries: str,
    out: str | None,
    overwrite: bool,
    device: str,
    threads: int | None,
    lazy: bool,
    **settings: Any,
) -> None:
    """Extract a cdec grammar for some sentences.

    QUERIES has a sentence a line, or `source ||| reference`, whose reference is ignored; without
    it, or as -, it is standard input. Without --out, one grammar for all the sentences goes to
    standard output, with each rule once.

    With --out, every sentence gets a file, empty if it has no rules. The command does not wait for
    the disk, so extract again after a power cut. Other files in DIR stay, and so do the higher
    numbers of an earlier, longer run.
    """
    from lmcore.text import check_sources
    from lmcore_phrases.grammar import check_replaceable
    from lmcore_phrases.index import load

    check_sources([queries], settings["encoding"])
    if out == "-":
        raise InputError("--out names a folder; leave it out to write to standard output")
    if out is not None and not overwrite:
        check_replaceable(out)
    index = load(path, device, threads, lazy=lazy)
    if out is None:
        for block in index.grammar(Path(queries), **settings):
            terminal.write_text(block)
    else:
        written = index.write_grammars(Path(queries), out, **settings)
        terminal.say(f"wrote {counted(written, 'grammar')} in {out}, in cdec's format")


@phrases.command()
@click.argument("path", metavar="INDEX")
@click.argument("words", metavar="PHRASE", nargs=-1, required=True)
@_number("--top", 10, "Translations to show; 0 for all.")
@_number("--examples", 3, "Sentence pairs to show.")
@_number("--samples", 0, _SAMPLES)
@_number("--max-target", 0, _MAX_TARGET)
@_features
@_device
@options.as_json
@_lazy
def lookup(
    path: str,
    words: tuple[str, ...],
    top: int,
    device: str,
    as_json: bool,
    lazy: bool,
    **settings: Any,
) -> None:
    """Show a phrase's count, best translations and examples.

    Write the phrase as the corpus does: in the same case, and split into the same words.

    Put -- before a phrase that starts with a dash.
    """
    from lmcore_phrases.index import load

    found = load(path, device, lazy=lazy).lookup(" ".join(words), **settings)
    best = dataclasses.replace(found, translations=found.translations[: top or None])
    if as_json:
        terminal.write(terminal.json_line(dataclasses.asdict(best)))
    else:
        _show(best, len(found.translations), sum(rule.count for rule in found.translations))


def _show(found: Lookup, translations: int, translated: int) -> None:
    facts = [counted(found.count, "occurrence")]
    if found.samples < found.count:
        facts.append(f"{found.samples:,} sampled")
    if found.count:
        facts.append(f"{translated:,} translated in {counted(translations, 'way')}")
    terminal.write_text(f"{_visible(found.phrase)}: {', '.join(facts)}\n")
    if found.translations:
        width = max(len("count"), len(f"{found.translations[0].count:,}"))
        terminal.write_text(f"\n{'count':>{width}}   share  translation\n")
        for rule in found.translations:
            share = rule.count / translated
            terminal.write_text(f"{rule.count:>{width},}  {share:6.1%}  {_visible(rule.target)}\n")
    for example in found.examples:
        source = _marked(example.source, example.source_span)
        target = _marked(example.target, example.target_span)
        terminal.write_text(f"\nline {example.line}\n  {source}\n  {target}\n")


def _marked(sentence: str, span: tuple[int, int] | None) -> str:
    words = _visible(sentence).split(" ")
    if span:
        words[span[0]] = "[[" + words[span[0]]
        words[span[1] - 1] += "]]"
    return " ".join(words)


def _visible(text: str) -> str:
    """The corpus's text with its control characters spelled out, for reading even in a pager."""
    return text.translate({code: f"\\x{code:02x}" for code in [*range(32), *range(127, 160)]})
