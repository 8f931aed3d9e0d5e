"""`lmcore.train`, and the checks that it shares with the command."""

from __future__ import annotations

import itertools
import numbers
import os
from collections.abc import Iterable, Iterator, Sequence

from lmcore import stored
from lmcore.config import Config, default_config, parse_config
from lmcore.errors import ConfigError, InputError, warn
from lmcore.model import Model
from lmcore.output import StrPath
from lmcore.spec import MAX_ORDER
from lmcore.text.reader import read_blocks
from lmcore.text.source import check_sources
from lmcore.text.words import gather_blocks
from lmcore.threads import ordered_map, thread_count
from lmcore.training.estimate import Blocks, Estimate
from lmcore.training.memory import Budget, parse_size
from lmcore.training.preparation import Preparation
from lmcore.training.workspace import Workspace

# A file, several files as Paths, or the sentences themselves.
Text = StrPath | Iterable[os.PathLike[str]] | Iterable[str | bytes]

_MOST_THRESHOLD = 1 << 62


def train(
    lines_or_path: Text,
    order: int = 5,
    backend: str | None = None,
    *,
    prune: int | Sequence[int] = (),
    vocab: int | Text | None = None,
    chars: bool = False,
    lowercase: bool = False,
    sentencepiece: StrPath | None = None,
    memory: int | str | None = None,
    temp_dir: StrPath | None = None,
    encoding: str | None = None,
    threads: int | None = None,
) -> Model:
    """Estimate an interpolated modified Kneser-Ney model.

    lines_or_path  a file's path as a str or Path, a list of Paths, or an iterable of sentences
    prune          for each order, drop the n-grams seen this often or less; the last repeats
    vocab          keep only these words (a path or an iterable), or this many of the commonest
    chars          model characters, with U+2581 for the white space between words
    lowercase      lower the case of the text
    sentencepiece  cut the text into the pieces of this SentencePiece model
    memory         what counting and smoothing may use, such as "2G"; the rest goes to `temp_dir`
    """
    threads, config = thread_count(threads), building_config(backend)
    thresholds = checked_thresholds(order, prune)
    preparation = Preparation.of(lowercase, chars, sentencepiece)
    budget = Budget(None if memory is None else parse_size(memory))
    with Workspace(budget, temp_dir, threads) as space:
        blocks = prepared(text_blocks(lines_or_path, encoding), preparation, space.threads)
        table = Estimate(space, blocks, thresholds, word_limit(vocab, encoding, lowercase)).table()
    return Model(stored.build(table, config), threads)


def building_config(backend: str | None) -> Config:
    config = default_config() if backend is None else parse_config(backend)
    config.check_runs()
    if not config.plugin.implements("lmcore_build"):
        raise ConfigError(f"backend {config} only opens files in its own format; choose another")
    return config


def _is_whole(value: object, least: int, most: int = _MOST_THRESHOLD) -> bool:
    is_number = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_number and least <= int(value) <= most  # type: ignore[call-overload]


def checked_thresholds(order: int, prune: int | Sequence[int] | None) -> list[int]:
    """A pruning threshold for each order."""
    if not _is_whole(order, 1, MAX_ORDER):
        raise InputError(f"the order must be a whole number from 1 to {MAX_ORDER}, not {order!r}")
    given = list(prune) if isinstance(prune, Iterable) else [prune or 0]
    if not all(_is_whole(count, 0) for count in given):
        raise InputError(f"pruning thresholds must be whole numbers of 0 or more, not {prune!r}")
    if len(given) > order:
        raise InputError(f"there are {len(given)} pruning thresholds for a model of order {order}")
    if given != sorted(given):
        raise InputError(
            "pruning thresholds must not fall as the order rises, or n-grams would outlive their "
            "own parts"
        )
    return [int(count) for count in given + (given[-1:] or [0]) * (order - len(given))]


def text_blocks(text: Text, encoding: str | None) -> Blocks:
    if isinstance(text, str | os.PathLike):
        return file_blocks([text], encoding)
    if isinstance(text, Iterator):
        first = list(itertools.islice(text, 1))
        text = itertools.chain(first, text)
        text = list(text) if first and isinstance(first[0], os.PathLike) else text
    if isinstance(text, list | tuple) and text:
        if all(isinstance(item, os.PathLike) for item in text):
            return file_blocks(text, encoding)
        if all(isinstance(item, str) and os.path.isfile(item) for item in text):
            warn("these strings name files, but are taken as text; give files as pathlib.Path")
    return gather_blocks(text)  # type: ignore[arg-type]


def file_blocks(paths: Sequence[StrPath], encoding: str | None) -> Iterator[bytes]:
    check_sources(paths, encoding)
    files = (read_blocks(path, encoding, activity="Reading") for path in paths)
    return itertools.chain.from_iterable(files)


def prepared(blocks: Blocks, preparation: Preparation, threads: int) -> Blocks:
    """Only SentencePiece is slow enough to be worth threads, and the memory of their blocks."""
    return ordered_map(preparation, blocks, 1 if preparation.pieces is None else threads)


def word_limit(
    vocab: int | Text | None, encoding: str | None, lowercase: bool
) -> int | Blocks | None:
    if vocab is None:
        return None
    if isinstance(vocab, str | os.PathLike | Iterable):
        return map(Preparation.of(lowercase, False, None), text_blocks(vocab, encoding))
    if not _is_whole(vocab, 1):
        raise InputError(f"vocab must be a file, some words or a number above 0, not {vocab!r}")
    return int(vocab)
