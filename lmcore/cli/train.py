"""Commands that make models from text: train and prepare."""

from __future__ import annotations

import re
from collections.abc import Sequence

import click

from lmcore.cli import options, terminal
from lmcore.cli.destination import Destination, out_option, words_or_count
from lmcore.errors import counted, warn

_TUNING = "has no counterpart, as train tunes itself"
_UNIGRAMS = "has no counterpart, as train's unigrams always sum to one over its own words"
_LMPLZ_FLAGS = {
    "-S": "is --memory here",
    "-T": "is --temp-dir here",
    "--temp_prefix": "is --temp-dir here",
    "--text": "is TEXT here, with no flag",
    "--arpa": "is --out here, with a name that ends in .arpa",
    "--limit_vocab_file": "is --vocab here",
    "--discount_fallback": "is not needed, as train falls back by itself",
    "--skip_symbols": "is not needed, as train leaves <s> and </s> out by itself",
    "--interpolate_unigrams": "has no counterpart, as train always interpolates them",
    "--vocab_pad": _UNIGRAMS,
    "--verbose_header": "has no counterpart",
    **dict.fromkeys(["--vocab_estimate", "--minimum_block", "--sort_block"], _TUNING),
    "--block_count": _TUNING,
}
_OTHER_LMPLZ_FLAGS = "--intermediate", "--renumber", "--collapse_values"


class _TrainCommand(options.NumberLists):
    """Answers one of lmplz's flags with its counterpart, and not with a flag that looks like it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            flag = error.option_name
            if flag in _OTHER_LMPLZ_FLAGS:
                raise click.UsageError(f"lmplz's {flag} has no counterpart.", ctx) from None
            if flag not in _LMPLZ_FLAGS:
                raise
            message = f"lmplz's {flag} {_LMPLZ_FLAGS[flag]}; `lmcore lmplz` takes it as it is."
            raise click.UsageError(message, ctx) from None


def _counts(ctx: click.Context, parameter: click.Parameter, text: str | None) -> list[int]:
    if text is not None and not re.fullmatch(r"\s*[0-9]{1,18}([,\s]+[0-9]{1,18})*\s*", text):
        raise click.BadParameter("give a count for each order, such as 0 0 1.")
    if text and re.fullmatch("0[0-9]+", text):
        warn(f"--prune {text} is the one count {int(text)}; for one an order, {' '.join(text)}")
    return [int(count) for count in re.findall("[0-9]+", text or "")]


@click.command(cls=_TrainCommand, number_lists=["--prune"])
@click.argument("texts", metavar="[TEXT]...", nargs=-1)
@click.option("-o", "--order", default=5, show_default=True, metavar="N", help="From 1 to 32.")
@out_option
@options.backend
@options.overwrite
@click.option(
    "--smoothing",
    type=click.Choice(["kneser-ney", "witten-bell"]),
    default="kneser-ney",
    show_default=True,
    help="How probability is set aside for n-grams that were not seen.",
)
@click.option(
    "--prune",
    metavar="COUNT...",
    callback=_counts,
    help="For each order, drop n-grams seen this often or less. The last count repeats.",
)
@click.option("--vocab", metavar="FILE|N", help="Keep only these words, or the N commonest.")
@options.field
@options.preparation
@options.recipe
@options.memory
@options.encoding
@options.threads
def train(
    texts: Sequence[str],
    order: int,
    out: str,
    backend: str | None,
    overwrite: bool,
    smoothing: str,
    prune: list[int],
    vocab: str | None,
    field: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    recipe: str | None,
    memory: str | None,
    temp_dir: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Estimate a model from text, a sentence a line.

    TEXT is a file, a folder or a glob. With no TEXT, or with -, read standard input.

    The counts of --prune must not fall. Of equally common words, --vocab N keeps the earliest.
    Listed words that the text lacks are not added.
    """
    from lmcore.building.files import save_built
    from lmcore.text.files import expand_inputs
    from lmcore.text.preparation import Preparation
    from lmcore.training.estimate import estimating
    from lmcore.training.sources import file_documents

    paths = expand_inputs(texts, filter(None, [out, vocab, sentencepiece]))
    destination = Destination(out, backend, overwrite, [*set(paths), vocab, sentencepiece])
    with estimating(
        file_documents(paths, field, encoding),
        order,
        smoothing=smoothing,
        prune=prune,
        vocab=words_or_count(vocab),
        encoding=encoding,
        preparation=Preparation(lowercase, chars, sentencepiece, recipe),
        memory=memory,
        whole_process=True,
        temp_dir=temp_dir,
        threads=threads,
    ) as estimate:
        if destination.config is None:
            estimate.write_arpa(out)
        else:
            save_built(estimate.streamed_table(destination.config, out), destination.config, out)
    listed = "" if estimate.word_list is None else f"; {estimate.word_list}"
    destination.announce(estimate.counts, f" from {counted(estimate.tokens, 'token')}{listed}")


@click.command()
@click.argument("texts", metavar="[TEXT]...", nargs=-1)
@options.field
@options.preparation
@options.recipe
@options.encoding
@options.threads
def prepare(
    texts: Sequence[str],
    field: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    recipe: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Print text as `train` reads it under the same options, for `score` or other tools.

    TEXT is a file, a folder or a glob. With no TEXT, or with -, read standard input.
    """
    from lmcore.text.files import expand_inputs
    from lmcore.text.preparation import Preparation
    from lmcore.text.source import may_wait
    from lmcore.threads import ordered_map, thread_count
    from lmcore.training.sources import file_documents

    preparation = Preparation(lowercase, chars, sentencepiece, recipe)
    paths = expand_inputs(texts, filter(None, [sentencepiece, "/dev/stdout"]))
    documents, threads = file_documents(paths, field, encoding), thread_count(threads)
    blocks = ordered_map(lambda d: preparation(*d), documents, threads, may_wait=may_wait(paths))
    for block in blocks:
        terminal.write_text(bytes(block))


COMMANDS = [train, prepare]
