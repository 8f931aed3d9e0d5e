"""Commands that make models from text: train and prepare."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError, counted

_ARPA_NAME = re.compile(r"-|.*\.(arpa|gz|bz2|xz|zstd?)", re.IGNORECASE | re.DOTALL)
_STREAM_NAME = re.compile(r"/dev/(stdout|null|fd/[0-9]+)")


class NumberLists(click.Command):
    """A command with options for which `--prune 0 0 1` stands for `--prune 0,0,1`."""

    def __init__(self, *arguments: Any, number_lists: Sequence[str], **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._number_lists = number_lists

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for argument in args:
            is_open = len(joined) > 1 and joined[-2] in self._number_lists
            if is_open and re.fullmatch(r"[0-9]+(\.[0-9]+)?", argument):
                joined[-1] += f",{argument}"
            elif "=" in argument and argument.partition("=")[0] in self._number_lists:
                joined += argument.split("=", 1)
            else:
                joined.append(argument)
        return super().parse_args(ctx, joined)


def _counts(ctx: click.Context, parameter: click.Parameter, text: str | None) -> list[int]:
    if text is not None and not re.fullmatch(r"\s*[0-9]{1,18}([,\s]+[0-9]{1,18})*\s*", text):
        raise click.BadParameter("give a count for each order, such as 0 0 1.")
    return [int(count) for count in re.findall("[0-9]+", text or "")]


@click.command(cls=NumberLists, number_lists=["--prune"])
@click.argument("texts", metavar="[TEXT]...", nargs=-1)
@click.option("-o", "--order", default=5, show_default=True, metavar="N", help="From 1 to 32.")
@click.option("--out", required=True, metavar="OUT", help="The model to write.")
@options.backend
@click.option(
    "--prune",
    metavar="COUNT...",
    callback=_counts,
    help="For each order, drop n-grams seen this often or less. The last count repeats.",
)
@click.option("--vocab", metavar="FILE|N", help="Keep only these words, or the N commonest.")
@options.preparation
@click.option("--memory", metavar="SIZE", help="Bound on memory, such as 4G.  [default: 50%]")
@click.option("--temp-dir", metavar="DIR", help="Where what does not fit goes.  [default: TMPDIR]")
@options.encoding
@options.threads
def train(
    texts: Sequence[str],
    order: int,
    out: str,
    backend: str | None,
    prune: list[int],
    vocab: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    memory: str | None,
    temp_dir: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Estimate a modified Kneser-Ney model from text, a sentence a line.

    With no TEXT, or with -, read standard input. OUT is an ARPA file if it ends in .arpa, .gz,
    .bz2, .xz or .zst, or is - for standard output; otherwise it is a model file.
    """
    from lmcore import stored
    from lmcore.output import check_writable, refuse_overwrite
    from lmcore.threads import thread_count
    from lmcore.training import api
    from lmcore.training.estimate import Estimate
    from lmcore.training.memory import Budget, parse_size, resident_with_kernels
    from lmcore.training.preparation import Preparation
    from lmcore.training.workspace import Workspace

    texts = texts or ["-"]
    if _ARPA_NAME.fullmatch(out) and backend is not None:
        raise InputError(f"{out} names an ARPA file, which has no backend; drop -b, or use x.lm")
    if vocab == "-" and "-" in texts:
        raise InputError("the vocabulary and the text cannot both be standard input")
    is_arpa = _ARPA_NAME.fullmatch(out) or (backend is None and _STREAM_NAME.fullmatch(out))
    config = None if is_arpa else api.building_config(backend)
    thresholds = api.checked_thresholds(order, prune)
    is_number = vocab and re.fullmatch("[0-9]{1,18}", vocab) and not os.path.exists(vocab)
    limit = api.word_limit(int(vocab) if vocab and is_number else vocab, encoding, lowercase)
    blocks = api.file_blocks(texts, encoding)
    check_writable(out)
    refuse_overwrite(out, *texts, *filter(None, [vocab, sentencepiece]))
    preparation = Preparation.of(lowercase, chars, sentencepiece)
    budget = Budget(None) if memory is None else Budget(parse_size(memory), resident_with_kernels())
    with Workspace(budget, temp_dir, thread_count(threads)) as space:
        text = api.prepared(blocks, preparation, space.threads)
        estimate = Estimate(space, text, thresholds, limit)
        if config is None:
            estimate.write_arpa(out)
        else:
            stored.build(estimate.table(), config).save(out)
    terminal.say(
        f"wrote {'standard output' if out == '-' else out}: order {order}, "
        f"{counted(sum(estimate.counts), 'n-gram')} from {counted(estimate.tokens, 'token')}"
    )


@click.command()
@click.argument("texts", metavar="[TEXT]...", nargs=-1)
@options.preparation
@options.encoding
@options.threads
def prepare(
    texts: Sequence[str],
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Print text as `train` reads it under the same options, for `score` or other tools.

    With no TEXT, or with -, read standard input.
    """
    from lmcore.text.source import may_wait
    from lmcore.threads import ordered_map, thread_count
    from lmcore.training.api import file_blocks
    from lmcore.training.preparation import Preparation

    preparation = Preparation.of(lowercase, chars, sentencepiece)
    texts = texts or ["-"]
    blocks, threads = file_blocks(texts, encoding), thread_count(threads)
    for block in ordered_map(preparation, blocks, threads, may_wait=may_wait(texts)):
        terminal.write(bytes(block))


COMMANDS = [train, prepare]
