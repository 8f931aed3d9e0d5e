"""`lmcore lmplz`: the arguments of KenLM's estimator, over our own."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError, counted, shown, warn
from lmcore_kenlm_tools.command import KenlmCommand, memory_bytes, temp_folder

_TUNING = "--vocab_estimate", "--minimum_block", "--sort_block", "--block_count"
_REFUSED = {
    "--intermediate": "lmcore writes only ARPA here, and `lmcore mix` interpolates that",
    "--renumber": "it only reorders the lines of the file, so leave it out",
    "--collapse_values": "lmcore writes only probabilities and backoffs",
}
# Flags that take every argument up to the next flag, and what they stand for with none.
_GREEDY = {"--prune": "", "--discount_fallback": "0.5 1 1.5", "--interpolate_unigrams": "1"}
_MOST_PAD = 1 << 64


class _LmplzCommand(KenlmCommand):
    """As in lmplz, a flag may be cut short, and some flags take any number of values."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = [flag for option in self.params for flag in option.opts if flag != "--overwrite"]
        rest, joined = list(args), []
        while rest:
            flag, equals, value = rest.pop(0).partition("=")
            meant = [whole for whole in [*flags, *_REFUSED] if whole.startswith(flag)]
            flag = meant[0] if flag.startswith("--") and len(meant) == 1 else flag
            if flag in _REFUSED:
                raise InputError(f"{flag} is not supported: {_REFUSED[flag]}")
            if flag in _GREEDY:
                while rest and not re.match(r"-[^0-9.]", rest[0]):
                    value += f" {rest.pop(0)}"
                equals, value = "=", value.strip() or _GREEDY[flag]
            joined.append(flag + equals + value)
        return super().parse_args(ctx, joined)


@click.command("lmplz", cls=_LmplzCommand)
@click.argument("strays", nargs=-1, metavar="")
@click.option("-o", "--order", type=int, required=True, metavar="N", help="From 1 to 32.")
@click.option("--text", metavar="FILE", default="-", help="Read this, and not standard input.")
@click.option("--arpa", metavar="FILE", default="-", help="Write this, and not standard output.")
@click.option("-S", "--memory", metavar="SIZE", help="For sorting: 500M, 80%, or kilobytes.")
@click.option("-T", "--temp_prefix", metavar="DIR", help="Where what does not fit goes.")
@click.option(
    "--prune",
    metavar="COUNT...",
    multiple=True,
    help="For each order, drop n-grams seen this often or less. The last count repeats.",
)
@click.option("--limit_vocab_file", metavar="FILE", help="Drop n-grams with words not in this.")
@click.option(
    "--discount_fallback",
    metavar="[D1 [D2 [D3]]]",
    help="Where discounts cannot be estimated, use these, or 0.5 1 1.5.",
)
@click.option("--skip_symbols", is_flag=True, help="Take <s>, </s> and <unk> as white space.")
@click.option(
    "--interpolate_unigrams",
    type=bool,
    default=True,
    metavar="[0|1]",
    help="With 0, <unk> gets all that the unigrams set aside.",
)
@click.option(
    "--vocab_pad",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Interpolate the unigrams as if there were at least this many words.",
)
@click.option("--verbose_header", is_flag=True, help="Start the file with comments on its making.")
@options.overwrite
def lmplz(
    strays: Sequence[str],
    order: int,
    text: str,
    arpa: str,
    memory: str | None,
    temp_prefix: str | None,
    prune: Sequence[str],
    limit_vocab_file: str | None,
    discount_fallback: str | None,
    skip_symbols: bool,
    interpolate_unigrams: bool,
    vocab_pad: int,
    verbose_header: bool,
    overwrite: bool,
) -> None:
    """Estimate a model, with the flags and the output of KenLM's lmplz.

    --vocab_estimate, --minimum_block, --sort_block and --block_count are accepted and ignored.
    --intermediate, --renumber and --collapse_values are refused.

    It writes the bytes that lmplz writes with the same C library. Unlike lmplz, it takes a last
    line with no line feed as a whole sentence, refuses a model with no words, and warns of an
    argument that belongs to no flag.
    """
    from lmcore.output import check_output
    from lmcore.text import check_sources
    from lmcore.training import LmplzKneserNey, estimating
    from lmcore_kenlm_tools.lmplz_text import listed_words, split, text_blocks

    if strays:
        warn(
            f"{shown(' '.join(strays))} belongs to no flag, and is ignored as in lmplz; the text "
            "comes from --text FILE or standard input"
        )
    if vocab_pad and not interpolate_unigrams:
        raise InputError("--vocab_pad needs --interpolate_unigrams to be on")
    fallback = None if discount_fallback is None else _discounts(discount_fallback)
    inputs = [text, limit_vocab_file] if limit_vocab_file else [text]
    check_sources(inputs)
    check_output(arpa, *inputs, overwrite=overwrite)
    with estimating(
        text_blocks(text, skip_symbols),
        order,
        smoothing=LmplzKneserNey(fallback, interpolate_unigrams, min(vocab_pad, _MOST_PAD)),
        prune=[count for text in prune for count in _counts(text)],
        vocab=listed_words(limit_vocab_file) if limit_vocab_file else None,
        split=split,
        memory=None if memory is None else memory_bytes(memory),
        temp_dir=temp_folder(temp_prefix) if temp_prefix else None,
    ) as estimate:
        words = estimate.tokens - estimate.sentences
        preamble = _header(text, words) if verbose_header else b""
        estimate.write_arpa(arpa, preamble=preamble, compress=False)
    size = counted(sum(estimate.counts), "n-gram")
    terminal.wrote(arpa, "ARPA", f"order {order}, {size} from {counted(words, 'word')}")


lmplz.params += [click.Option([flag], hidden=True, expose_value=False) for flag in _TUNING]


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]{1,20}( [0-9]{1,20})*", text):
        raise InputError(f"--prune takes a count for each order, such as 0 0 1, not {text!r}")
    return [int(count) for count in text.split()]


def _discounts(text: str) -> list[float]:
    with contextlib.suppress(ValueError, IndexError):
        values = [float(value) for value in text.split()]
        values += [values[-1]] * (3 - len(values))
        if len(values) == 3 and all(0 <= value <= k for k, value in enumerate(values, 1)):
            return values
    raise InputError(
        "--discount_fallback takes up to three discounts, from 0 to 1, to 2 and to 3 in turn, "
        f"not {text!r}"
    )


def _header(text: str, words: int) -> bytes:
    path = os.path.realpath("/dev/stdin" if text == "-" else text)
    name = path if os.path.exists(path) and path != "/dev/stdin" else "stdin"
    lines = f"Input file: {name}", f"Token count: {words}", "Smoothing: Modified Kneser-Ney"
    return b"".join(b"# %s\n" % os.fsencode(line).replace(b"\n", b" ") for line in lines)
