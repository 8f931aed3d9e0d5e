"""Commands that make a model from others: mix and prune. Also what `info --check` prints."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from lmcore.cli import options, terminal
from lmcore.cli.destination import Destination, out_option, words_or_count
from lmcore.errors import InputError, counted

if TYPE_CHECKING:
    from lmcore.adapting.checking import Check, Worst
    from lmcore.adapting.mix_api import Mixture
    from lmcore.adapting.tuning import DevPerplexities
    from lmcore.stored import Stored

_COUNT = re.compile(r"([0-9]{1,18}(?:\.[0-9]+)?(?:e[0-9])?)([km]?)", re.IGNORECASE)


def _weights(
    ctx: click.Context, parameter: click.Parameter, text: str | None
) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in re.split(r"[,\s]+", text.strip())]
    except ValueError:
        raise click.BadParameter("give a number for each model, such as 0.3 0.7.") from None


def _count(ctx: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if not (found := _COUNT.fullmatch(re.sub(r"[,_](?=[0-9]{3})", "", text))):
        raise click.BadParameter("give a number, such as 2000000, 500K or 2M.")
    return round(float(found[1]) * {"": 1, "k": 1e3, "m": 1e6}[found[2].lower()])


@click.command(cls=options.NumberLists, number_lists=["--weights"])
@click.argument("models", metavar="MODEL MODEL...", nargs=-1, required=True)
@out_option
@options.backend
@options.overwrite
@click.option("--weights", metavar="W...", callback=_weights, help="One a model, summing to 1.")
@click.option("--tune", metavar="TEXT", help="Choose the weights that suit this dev text best.")
@options.field
@options.preparation
@options.recipe
@options.encoding
@options.threads
def mix(
    models: Sequence[str],
    out: str,
    backend: str | None,
    overwrite: bool,
    weights: list[float] | None,
    tune: str | None,
    field: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    recipe: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Interpolate models into one backoff model.

    Their orders and words may differ. The options for text apply to that of --tune.

    With --tune it prints perplexities, all on the tokens that every model knows: of each model, of
    the true mixture, and of the static model that was written, which equals the mixture only on its
    listed n-grams.
    """
    from lmcore.adapting.mix_api import mixture_of
    from lmcore.spill.heap import reusing_freed
    from lmcore.text.preparation import Preparation
    from lmcore.threads import thread_count

    destination = Destination(out, backend, overwrite, [*models, tune, sentencepiece])
    preparation = Preparation(lowercase, chars, sentencepiece, recipe)
    threads = thread_count(threads)
    with reusing_freed():
        mixture = mixture_of(models, weights, tune, preparation, field, encoding, threads)
        mixture.listed.write(out, destination.config, threads)
    destination.announce(mixture.listed.table.counts)
    if mixture.tuning is not None:
        dev = mixture.tuning.perplexities(mixture.listed.model(threads))
        _show_tuning(destination, mixture, dev)


def _show_tuning(destination: Destination, mixture: Mixture, dev: DevPerplexities) -> None:
    parts = zip(mixture.names, mixture.weights, dev.parts, strict=True)
    rows = [(name, f"{weight:.4f}", f"{perplexity:.2f}") for name, weight, perplexity in parts]
    rows += [("true mixture", "", f"{dev.mixture:.2f}"), ("static model", "", f"{dev.static:.2f}")]
    note = f"on the {dev.tokens:,} of {counted(dev.all_tokens, 'token')} that every model knows"
    _show(destination, ["model", "weight", "dev perplexity"], rows, f"Perplexities are {note}.")


def _show(
    destination: Destination, header: Sequence[str], rows: Sequence[Sequence[str]], note: str = ""
) -> None:
    """A table on standard output, or lines on standard error if the model has gone there."""
    if not destination.is_standard_output:
        terminal.table(header, rows, right=len(header) - 1)
        terminal.write(f"\n{note}\n" if note else "")
        return
    for name, *cells in rows:
        facts = (f"{title} {cell}" for title, cell in zip(header[1:], cells, strict=True) if cell)
        terminal.say(f"{name}: {', '.join(facts)}")
    if note:
        terminal.say(note)


@click.command()
@click.argument("model")
@out_option
@options.backend
@options.overwrite
@click.option(
    "--threshold",
    type=float,
    metavar="T",
    help="Drop n-grams whose loss raises the perplexity by less than this share, such as 1e-8.",
)
@click.option("--ngrams", metavar="N", callback=_count, help="Keep this many, such as 2M.")
@click.option("--size", metavar="SIZE", help="Keep what fits in a file of this size, such as 50M.")
@click.option("--history", metavar="MODEL", help="Ask this model how likely each context is.")
@click.option("-o", "--order", type=int, metavar="N", help="Drop the orders above this.")
@click.option("--vocab", metavar="FILE|N", help="Keep only these words, or the N likeliest.")
@click.option("--test", metavar="TEXT", help="Print this text's perplexity before and after.")
@options.field
@options.preparation
@options.recipe
@options.encoding
@options.threads
def prune(
    model: str,
    out: str,
    backend: str | None,
    overwrite: bool,
    threshold: float | None,
    ngrams: int | None,
    size: str | None,
    history: str | None,
    order: int | None,
    vocab: str | None,
    test: str | None,
    field: str | None,
    lowercase: bool,
    chars: bool,
    sentencepiece: str | None,
    recipe: str | None,
    encoding: str | None,
    threads: int | None,
) -> None:
    """Make a model smaller, by dropping the n-grams that matter least.

    Give one of --threshold, --ngrams and --size. --order and --vocab apply first, and may stand
    alone. The options for text apply to that of --test.

    A usual --threshold is from 1e-9 to 1e-6. --ngrams is exact, and counts the unigrams. Under
    --size, where M is 1024 x 1024 bytes, the file is never larger, and is within 2% unless the
    whole model is smaller. Finding that writes a few trial files in TMPDIR.
    """
    from lmcore.adapting.listed import Listed
    from lmcore.adapting.prune_api import Pruner
    from lmcore.text.preparation import Preparation
    from lmcore.text.source import check_sources
    from lmcore.threads import thread_count
    from lmcore.training.sources import text_blocks
    from lmcore.training.word_list import WordList

    inputs = model, history, vocab, test, sentencepiece
    destination, threads = Destination(out, backend, overwrite, inputs), thread_count(threads)
    pruner = Pruner(
        threshold, ngrams, size, history, order, words_or_count(vocab), encoding, threads
    )
    check_sources(filter(None, [model, history]))
    preparation = Preparation(lowercase, chars, sentencepiece, recipe)
    text = [] if test is None else list(text_blocks(test, field, encoding, preparation))
    if test is not None and not text:
        raise InputError(f"{test}: the test text is empty")

    def row(name: str, listed: Listed) -> list[str]:
        found = listed.model(threads).engine.perplexity(text, preparation=preparation)
        figures = f"{found.perplexity:.2f}", f"{found.perplexity_without_oov:.2f}"
        return [name, f"{sum(listed.table.counts):,}", *figures, f"{found.oovs:,}"]

    source = pruner.open(model, to_score=bool(text))
    before, rows = sum(source.table.counts), [row("before", source)] if text else []
    suffix = "" if destination.config else os.path.splitext(out)[1]
    pruned = pruner.prune(
        source, lambda trial: trial.file_size(destination.config, suffix, threads)
    )
    pruned.write(out, destination.config, threads)
    listed = f"; {pruner.words.outcome}" if isinstance(pruner.words, WordList) else ""
    destination.announce(pruned.table.counts, f" of {before:,}{listed}")
    if text:
        header = "model", "n-grams", "perplexity", "without unknown words", "unknown words"
        _show(destination, header, [*rows, row("after", pruned)])


def checks_of(content: Stored) -> list[Check]:
    from lmcore.adapting.checking import check_sums

    return check_sums(content.query().table())


def check_as_json(checks: Sequence[Check]) -> list[dict[str, object]]:
    """For `info --check --json`."""
    return [
        check._asdict()
        | {"worst": check.worst._asdict(), "worst_alone": check.worst_alone._asdict()}
        for check in checks
    ]


def show_check(checks: Sequence[Check]) -> None:
    """The last part of `info --check`."""
    from lmcore.adapting.checking import TOLERANCE

    header = "context length", "contexts", f"off by over {TOLERANCE:g}", "mean error", "worst sum"
    rows = [
        (c.length, f"{c.contexts:,}", f"{c.off:,}", f"{c.mean_error:.1e}", f"{c.worst.total:.6f}")
        for c in checks
    ]
    terminal.write("\n")
    terminal.table(header, rows, right=4)
    worst = max((check.worst for check in checks), key=lambda found: found.error)
    alone = max((check.worst_alone for check in checks), key=lambda found: found.error)
    terminal.write_text(f"\nThe worst sum is {_described(worst)}.\n")
    if alone.error > TOLERANCE and alone.context != worst.context:
        terminal.write_text(
            "If shorter contexts summed to one, as backoffs assume, the worst would be "
            f"{_described(alone)}.\n"
        )


def _described(worst: Worst) -> str:
    where = f"after `{' '.join(worst.context)}`" if worst.context else "of the unigrams"
    return f"that {where}: {worst.total:.6f}, off by {worst.error:.2g}"


COMMANDS = [mix, prune]
