"""Read an ARPA file, by the input rules of docs/inputs.md."""

from __future__ import annotations

import collections
import contextlib
import itertools
import numbers
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arpa.header import read_header
from lmcore.arpa.listing import Listed, Listing
from lmcore.arpa.rows import Rows
from lmcore.arpa.sections import Body
from lmcore.arrays import Array
from lmcore.errors import FormatError, InputError, counted, warn
from lmcore.table import NgramTable
from lmcore.text.code_pages import is_utf8, recoding_advice
from lmcore.text.reader import read_blocks
from lmcore.text.source import Source, name_of
from lmcore.text.vocab import ABSENT, VocabularyBuilder
from lmcore.text.words import split_words
from lmcore.threads import thread_count

UNKNOWN_LOG10 = -100.0
BLOCK_SIZE = 1 << 20


class Arpa(NamedTuple):
    table: NgramTable
    implied_unknown: bool  # `<unk>` was added with the usual score, so an export leaves it out


class Reading(NamedTuple):
    listing: Listing
    implied_unknown: bool  # as in `Arpa`


def read_arpa(
    source: Source,
    unknown_log10: float = UNKNOWN_LOG10,
    encoding: str | None = None,
    threads: int = 1,
) -> Arpa:
    with reading_arpa(source, unknown_log10, encoding, threads) as (listing, implied_unknown):
        return Arpa(listing.table(threads), implied_unknown)


@contextlib.contextmanager
def reading_arpa(
    source: Source,
    unknown_log10: float = UNKNOWN_LOG10,
    encoding: str | None = None,
    threads: int = 1,
) -> Iterator[Reading]:
    """`open_arpa` for a model that keeps the file's vocabulary, with the warnings about that."""
    with open_arpa(source, unknown_log10, encoding, threads=threads) as listing:
        yield Reading(listing, listing.added_unknown and unknown_log10 == UNKNOWN_LOG10)
    if not is_utf8(listing.vocab):
        warn(
            f"{name_of(source)}: its words are not UTF-8, so they match only text in their own "
            f"encoding; {recoding_advice(None)}"
        )
    if "<unk>" in listing.vocab and "<UNK>" in listing.vocab:
        warn(
            f"{name_of(source)}: both <unk> and <UNK> are listed; <unk> is the unknown token and "
            "<UNK> an ordinary word, whereas KenLM and lmcore.compat.kenlm merge them"
        )


@contextlib.contextmanager
def open_arpa(
    source: Source,
    unknown_log10: float = UNKNOWN_LOG10,
    encoding: str | None = None,
    *,
    on_positive: Callable[[int], None] = lambda line: None,
    threads: int = 1,
) -> Iterator[Listing]:
    """The n-grams of an ARPA file as a stream. Warnings about them come when it is closed.

    A positive log probability is read as 0. `on_positive` gets the first one's line, and may raise.
    `threads` parse ahead of the caller, and one more decompresses; they change nothing else.
    """
    if not isinstance(unknown_log10, numbers.Real) or not float(unknown_log10) <= 0:
        raise InputError(f"the unknown words' log10 must be 0 or less, not {unknown_log10!r}")
    name, threads = name_of(source), thread_count(threads)
    said: list[str] = []  # of the text, held back until the n-grams that were read ahead are taken
    blocks = read_blocks(
        source, encoding, size=BLOCK_SIZE, activity="Reading", threads=threads, warn=said.append
    )
    with contextlib.closing(blocks):
        header = read_header(blocks, name)
        body = Body(itertools.chain([header.rest], blocks), name, header.lines)
        reader = _Reader(name, body, header.counts, on_positive, said)
        with reader.listing(unknown_log10, threads) as listing:
            yield listing
    reader.warn_of_oddities()
    if listing.added_unknown:
        warn(f"{name}: there is no <unk>; unknown words score {unknown_log10:g}")
    if listing.vocab.bos is None:
        warn(f"{name}: there is no <s>; sentences start with no history")
    if "</s>" not in listing.vocab:
        warn(f"{name}: there is no </s>; the end of a sentence scores as an unknown word")


def declared_counts(source: Source) -> tuple[int, ...]:
    """The count of each order in an ARPA file's header. The rest of the file is not read."""
    with contextlib.closing(read_blocks(source)) as blocks:
        return _by_order(read_header(blocks, name_of(source)).counts)


def _by_order(counts: dict[int, int]) -> tuple[int, ...]:
    return tuple(counts.get(n, 0) for n in range(1, max(counts) + 1))


class _Reader:
    def __init__(
        self,
        name: str,
        body: Body,
        declared: dict[int, int],
        on_positive: Callable[[int], None],
        text_warnings: list[str],
    ) -> None:
        self._name, self._body, self._declared = name, body, declared
        self._on_positive, self._text_warnings = on_positive, text_warnings
        self._found: collections.Counter[int] = collections.Counter()
        self._oddities: dict[str | int, tuple[int, int]] = {}  # count and first line, by kind

    @contextlib.contextmanager
    def listing(self, unknown_log10: float, threads: int) -> Iterator[Listing]:
        """Read the unigrams, and leave the rest to the listing's reader. No thread outlives it."""
        words = VocabularyBuilder()
        columns = list(map(self._listed, self._body.unigrams(words)))
        if not (has_longer := self._body.section > 1):
            self._finish()
        if not columns:
            raise FormatError(f"{self._name}:{self._body.last_line}: there are no unigrams")
        vocab = words.finish()
        if added_unknown := vocab.unknown == ABSENT:
            prob, backoff = np.array([[unknown_log10], [0]], np.float32)
            ids = words.add(split_words(b"<unk>\n")).reshape(1, 1)
            columns.append(Listed(ids, prob, backoff, np.zeros(1, np.int64)))
            vocab = words.finish()
        unigrams = Listed(*map(np.concatenate, zip(*columns, strict=True)))
        del words, columns
        with contextlib.closing(self._body.longer(vocab, threads)) as batches:
            yield Listing(
                vocab,
                _by_order(self._declared),
                unigrams,
                self._longer(batches) if has_longer else iter(()),
                added_unknown,
                lambda repeats: self._note("twice", repeats[repeats > 0]),
            )

    def warn_of_oddities(self) -> None:
        order = max(*self._declared, self._body.section)
        for kind, noun, consequence in (
            ("positive", "n-gram", "with a positive log probability, read as 0"),
            (order, "backoff", "on the top order, ignored"),
            ("twice", "duplicate n-gram", "ignored, as the first listing stands"),
        ):
            if kind in self._oddities:
                count, line = self._oddities[kind]
                warn(f"{self._name}: {counted(count, noun)} {consequence} (first at line {line})")

    def _listed(self, rows: Rows) -> Listed:
        self._found[rows.n] += len(rows.prob)
        if (positive := rows.prob > 0).any():
            if "positive" not in self._oddities:
                self._on_positive(int(rows.lines[positive.argmax()]))
            self._note("positive", rows.lines[positive])
            rows.prob[positive] = 0
        if rows.n >= max(self._declared):
            self._note(rows.n, rows.lines[rows.backoff != 0])
        return Listed(rows.words, rows.prob, rows.backoff, rows.lines)

    def _longer(self, batches: Iterator[Rows]) -> Iterator[Listed]:
        yield from map(self._listed, batches)
        self._finish()
        if (last := self._body.section) > max(self._declared):  # it counts even if it is empty
            prob, lines = np.empty(0, np.float32), np.empty(0, np.int64)
            yield Listed(np.empty((0, last), np.uint32), prob, prob, lines)

    def _note(self, kind: str | int, lines: Array) -> None:
        if len(lines):
            least = int(lines.min())  # repeats are reported in any order
            count, first = self._oddities.get(kind, (0, least))
            self._oddities[kind] = count + len(lines), min(first, least)

    def _finish(self) -> None:
        """Say what only the end of the file shows."""
        for message in self._text_warnings:
            warn(message)
        wrong = "; ".join(
            f"{self._declared.get(n, 0):,} {n}-grams declared, {self._found[n]:,} found"
            for n in sorted({*self._declared, *self._found})
            if self._declared.get(n, 0) != self._found[n]
        )
        if wrong and not self._body.ended:
            raise FormatError(
                f"{self._name}:{self._body.last_line}: the file is cut short: there is no "
                f"`\\end\\`, and {wrong}; fetch or build it again"
            )
        if wrong:
            warn(f"{self._name}: the header's counts are wrong ({wrong}); all found were read")
        elif not self._body.ended:
            warn(f"{self._name}: there is no `\\end\\` line, but the header's counts are met")
