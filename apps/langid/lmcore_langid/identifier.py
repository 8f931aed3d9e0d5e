"""`Identifier`: a naive Bayes classifier whose features are literal rules of the machine."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lmcore.arrays import Array, joined
from lmcore.errors import InputError, shown, warn
from lmcore.output import StrPath, as_path
from lmcore.text import (
    Documents,
    Lines,
    as_bytes,
    gather_documents,
    may_wait,
    name_of,
    read_documents,
)
from lmcore.threads import ordered_map, thread_count
from lmcore_langid.scorer import FeatureScorer
from lmcore_langid.source import load_model
from lmcore_regex_pda.machine import Pieces

_TEXTS = 1024  # scored at once, which bounds the table of sums


@dataclass(frozen=True, eq=False)
class Labels:
    """The likeliest language of each text."""

    labels: list[str]
    scores: Array  # float64

    def __len__(self) -> int:
        return len(self.labels)


class Identifier:
    """Tells the language of texts. Threads may share it, and it can be pickled.

    model      a langid.py model file; by default, the model in the installed `langid` package
    languages  the labels to choose among; by default, all
    normalize  give probabilities over those labels, not natural logs of the joint probability
    threads    for batches and files; every core that the process may use by default

    A model is base64 of bzip2 of a pickle, as langid.py's tools write it, or a copy of langid.py
    with that inside. Only `array.array` is unpickled, so the protocol must be 2 or lower, and
    py3langid's model.plzma is refused. It may unpack to 512 MiB, and a feature may have 256 bytes.

    Weights are 32-bit fixed-point numbers, which is exact for the standard model. For another, a
    match errs by at most 2^-30 of the largest row's weight.
    """

    def __init__(
        self,
        model: StrPath | None = None,
        *,
        languages: Iterable[str] | None = None,
        normalize: bool = False,
        threads: int | None = None,
    ) -> None:
        self._threads, self._normalize = thread_count(threads), bool(normalize)
        labels, features, weights, priors = load_model(model)
        columns = _columns(labels, languages)
        self._labels, self._priors = tuple(labels[column] for column in columns), priors[columns]
        self._scorer = FeatureScorer(features, weights, columns)

    @property
    def languages(self) -> tuple[str, ...]:
        """The labels that it chooses among, in the order of `scores`."""
        return self._labels

    def __repr__(self) -> str:
        return f"<lmcore_langid.Identifier of {len(self._labels)} languages>"

    def classify(self, text: str | bytes) -> tuple[str, float]:
        """The likeliest label of one text, and its score."""
        found = self._best(self._scores(Pieces.of([as_bytes(text, "a text")])))
        return found.labels[0], float(found.scores[0])

    def classify_batch(self, texts: Lines) -> Labels:
        """The likeliest label of each text, which may hold newlines. Arrow arrays are taken too."""
        return _together(list(ordered_map(self._labels_of, _gathered(texts), self._threads)))

    def classify_file(
        self, path: StrPath, encoding: str | None = None, *, field: str | None = None
    ) -> tuple[str, float]:
        """The likeliest label of a whole file, read in constant memory, and its score.

        With a `field`, that of all its records' texts, each followed by a newline.
        """
        parts = self._overlapping(bytes(block.text) for block in _read(path, field, encoding))
        sums = np.zeros((1, len(self._labels)))
        for part in ordered_map(lambda part: self._scorer.sums(*part), parts, self._threads):
            sums += part
        found = self._best(sums + self._priors)
        return found.labels[0], float(found.scores[0])

    def scores(self, texts: Lines) -> Array:
        """The float64 score of every language, a row for each text."""
        pieces = map(Pieces.of_documents, _gathered(texts))
        parts = ordered_map(self._scores, pieces, self._threads)
        scores = np.concatenate([np.empty((0, len(self._labels))), *parts])
        return _probabilities(scores) if self._normalize else scores

    def classify_lines(
        self, path: StrPath, encoding: str | None = None, *, field: str | None = None
    ) -> Iterator[Labels]:
        """The label of each line of a file, without its newline, a block of lines at a time.

        With a `field`, that of each record of JSON Lines or row of Parquet.
        """
        blocks = _read(path, field, encoding)
        return ordered_map(self._labels_of, blocks, self._threads, may_wait=may_wait([path]))

    def _labels_of(self, documents: Documents) -> Labels:
        text, starts, ends = Pieces.of_documents(documents)
        parts = (slice(first, first + _TEXTS) for first in range(0, len(ends), _TEXTS))
        scores = (self._scores(Pieces(text, starts[part], ends[part])) for part in parts)
        return _together([self._best(some) for some in scores])

    def _overlapping(self, blocks: Iterable[bytes]) -> Iterator[tuple[Pieces, Array | None]]:
        """A feature may cross a newline, so a block's last starts wait for the next block."""
        held = b""
        for block in blocks:
            text = held + block
            starts = max(0, len(text) - self._scorer.longest + 1)
            yield Pieces.of([text]), np.array([starts], np.int64)
            held = text[starts:]
        yield Pieces.of([held]), None

    def _scores(self, texts: Pieces) -> Array:
        return self._scorer.sums(texts) + self._priors

    def _best(self, scores: Array) -> Labels:
        best = scores.argmax(axis=1)
        values = _probabilities(scores) if self._normalize else scores
        return Labels([self._labels[column] for column in best.tolist()], values.max(axis=1))


def _gathered(texts: Lines) -> Iterator[Documents]:
    return _read(texts, None, None) if isinstance(texts, os.PathLike) else gather_documents(texts)


def _read(path: StrPath, field: str | None, encoding: str | None) -> Iterator[Documents]:
    """Check the path at once, and the text as it is read."""
    as_path(path)
    blocks = read_documents(path, field, encoding, activity="Reading")
    return _watched(blocks, name_of(path) + (":" if field is None else ": document "))


def _watched(blocks: Iterator[Documents], where: str) -> Iterator[Documents]:
    """Warn of the first document that is not UTF-8, with its number after `where`."""
    done = 0
    for block in blocks:
        try:
            str(block.text.data if isinstance(block.text, np.ndarray) else block.text, "utf-8")
        except UnicodeDecodeError as error:
            number = done + 1 + np.searchsorted(Pieces.of_documents(block).ends, error.start)
            warn(
                f"{where}{number}: this is not UTF-8, so its labels may be wrong; "
                "name its encoding, as in --encoding cp1252"
            )
            yield block
            break
        done += len(block.lines)
        yield block
    yield from blocks


def _probabilities(scores: Array) -> Array:
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


def _together(parts: list[Labels]) -> Labels:
    labels = [label for part in parts for label in part.labels]
    return Labels(labels, joined([part.scores for part in parts], np.float64))


def _columns(labels: tuple[str, ...], languages: Iterable[str] | None) -> list[int]:
    if languages is None:
        return list(range(len(labels)))
    if isinstance(languages, str) or not isinstance(languages, Iterable):
        raise InputError(f"languages must be a list of labels, such as {list(labels[:2])}")
    wanted = list(languages)
    unknown = [language for language in wanted if language not in labels]
    if unknown or not wanted:
        fault = f"the model has no language {shown(str(unknown[0]))}" if unknown else None
        raise InputError(f"{fault or 'no language was given'}; choose from {', '.join(labels)}")
    return [column for column, label in enumerate(labels) if label in wanted]
