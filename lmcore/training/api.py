"""`lmcore.train`."""

from __future__ import annotations

from collections.abc import Sequence

from lmcore.building.in_memory import built
from lmcore.config import Config, default_config, parse_config
from lmcore.errors import ConfigError, InputError
from lmcore.model import Model
from lmcore.output import StrPath
from lmcore.text.preparation import Preparation
from lmcore.threads import thread_count
from lmcore.training.estimate import estimating
from lmcore.training.sources import Text, text_blocks


def train(
    lines_or_path: Text,
    order: int = 5,
    backend: str | None = None,
    *,
    smoothing: str = "kneser-ney",
    prune: int | Sequence[int] = (),
    vocab: int | Text | None = None,
    preparation: Preparation | None = None,
    chars: bool = False,
    lowercase: bool = False,
    sentencepiece: StrPath | None = None,
    field: str | None = None,
    memory: int | str | None = None,
    temp_dir: StrPath | None = None,
    encoding: str | None = None,
    threads: int | None = None,
) -> Model:
    """Estimate an interpolated n-gram model.

    lines_or_path  a file, folder or glob as a str or Path; a list of Paths; or the sentences, as
                   strings, lists of tokens or an Arrow array
    smoothing      "kneser-ney" (modified) or "witten-bell"
    prune          for each order, drop the n-grams seen this often or less; the last repeats
    vocab          keep only these words (a path or an iterable), or this many of the commonest
    preparation    an `lmcore.Preparation`, in place of the next three
    chars          model characters, with U+2581 for the white space between words
    lowercase      lower the case of the text
    sentencepiece  cut the text into the pieces of this SentencePiece model
    field          the files are JSON Lines or Parquet, and this field holds the text
    memory         what it may use beside the model, such as "2G"; the rest goes to `temp_dir`
    """
    threads, config = thread_count(threads), building_config(backend)
    if preparation is None:
        preparation = Preparation(lowercase, chars, sentencepiece)
    elif lowercase or chars or sentencepiece is not None:
        raise InputError(
            "give lowercase, chars and sentencepiece to the Preparation, not beside it"
        )
    preparation = checked_preparation(preparation)
    with estimating(
        text_blocks(lines_or_path, field, encoding, preparation),
        order,
        smoothing=smoothing,
        prune=prune,
        vocab=vocab,
        encoding=encoding,
        preparation=preparation,
        memory=memory,
        temp_dir=temp_dir,
        threads=threads,
    ) as estimate:
        return Model(built(estimate.streamed_table(config), config), threads)


def checked_preparation(preparation: object) -> Preparation:
    if preparation is None:
        return Preparation()
    if not isinstance(preparation, Preparation):
        raise InputError(f"preparation must be an lmcore.Preparation, not {preparation!r}")
    return preparation


def building_config(backend: str | None) -> Config:
    """The config of a model that is yet to be made, checked before the long work."""
    config = default_config() if backend is None else parse_config(backend)
    config.check_runs()
    if not config.plugin.implements("lmcore_build"):
        raise ConfigError(f"backend {config} only opens files in its own format; choose another")
    return config
