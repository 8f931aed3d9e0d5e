"""The options of `lmcore decode`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from lmcore.cli import options
from lmcore.spec import hookimpl
from lmcore_ctc import constants

_DETAILS = """
LOGITS may be -, for standard input. Last frames that are all 0, or all -100, are padding, and an
.npz of a batch and an array named `lengths` is cut by that. An array may have 16 GiB and 2^20
utterances. Pickles are never read. --labels also takes a saved alphabet.json, and reads the
added_tokens.json beside a vocab.json if the logits have columns for those.

--nbest prints the name, the total and the text, with tabs between. Above 1 it does not prune
histories, so the best can differ. --json gives `name`, `text`, `score`, `acoustic_score`, and
`words` with their `start` and `end` in seconds.

--reference has a line for each utterance, in order; or, as in Kaldi, in any order with an id first.
An id is the array's key or the .npy file's name, and needs a character that the labels lack, such
as a digit. The word error rate goes to standard error.
"""


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter("give a number, or with --tune several, as 0.3,0.5") from None


def _setting(name: str, default: float, help: str) -> Any:
    metavar = "N" if isinstance(default, int) else "X"
    return click.option(name, default=default, metavar=metavar, show_default=True, help=help)


def _weight(name: str, default: float, help: str) -> Any:
    help = f"{help}; with --tune, the values to try.  [default: {default}]"
    return click.option(f"--{name}", f"{name}s", metavar="X[,X...]", callback=_numbers, help=help)


@click.command(epilog=_DETAILS)
@click.argument("model")
@click.argument("files", metavar="LOGITS...", nargs=-1, required=True)
@click.option(
    "--labels", metavar="FILE", required=True, help="A JSON list, or a tokeniser's vocab.json."
)
@click.option(
    "--label-case",
    type=click.Choice(["lower", "upper"]),
    help="Put the labels in the case of the model's words.",
)
@click.option(
    "--nbest",
    type=click.IntRange(min=1),
    metavar="N",
    help="Print up to N hypotheses of each utterance, with its name and their scores.",
)
@options.as_json
@_setting("--frame-seconds", 0.02, "The length of a frame, for the word times of --json.")
@click.option("--reference", metavar="FILE", help="True transcripts: give the word error rate.")
@click.option("--tune", is_flag=True, help="Print that rate for a grid of alphas and betas.")
@_weight("alpha", constants.DEFAULT_ALPHA, "The weight of the model")
@_weight("beta", constants.DEFAULT_BETA, "The bonus for each word")
@_setting("--unk-score-offset", constants.DEFAULT_UNK_LOGP_OFFSET, "Added for an unknown word.")
@_setting("--beam-width", constants.DEFAULT_BEAM_WIDTH, "The most hypotheses to keep.")
@_setting("--beam-prune-logp", constants.DEFAULT_PRUNE_LOGP, "Drop those this far behind the best.")
@_setting(
    "--token-min-logp", constants.DEFAULT_MIN_TOKEN_LOGP, "Skip labels less likely than this."
)
@click.option("--hotwords", metavar="FILE", help="Words to favour, one on each line.")
@_setting("--hotword-weight", constants.DEFAULT_HOTWORD_WEIGHT, "The bonus for each hotword.")
@click.option("--unigrams", metavar="FILE", help="The known words.  [default: the model's]")
@options.backend
@options.encoding
@options.threads
def decode(**arguments: Any) -> None:
    """Turn a CTC speech model's logits into text, a line for each utterance.

    MODEL is a language model, or `none`. LOGITS are .npy or .npz files whose arrays have the shape
    (frames, labels) or (utterances, frames, labels).
    """
    from lmcore_ctc.command import Request, run

    run(Request(**arguments))


@hookimpl
def lmcore_commands() -> Sequence[click.Command]:
    return [decode]
