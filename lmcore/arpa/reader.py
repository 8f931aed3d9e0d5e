"""Read an ARPA file into an n-gram table, by the input rules of docs/inputs.md."""

from __future__ import annotations

import collections
import contextlib
import itertools
import numbers
from typing import NamedTuple

import numpy as np

from lmcore.arpa.header import read_header
from lmcore.arpa.sections import Body, Rows
from lmcore.arrays import Array
from lmcore.errors import FormatError, InputError, counted, shown, warn
from lmcore.table import NgramTable, TableBuilder
from lmcore.text.reader import read_blocks
from lmcore.text.source import Source, name_of
from lmcore.text.vocab import ABSENT, Vocabulary, VocabularyBuilder, word_ids
from lmcore.text.words import split_words

UNKNOWN_LOG10 = -100.0


class Arpa(NamedTuple):
    table: NgramTable
    implied_unknown: bool  # `<unk>` was added with the usual score, so an export leaves it out


def read_arpa(source: Source, unknown_log10: float = UNKNOWN_LOG10) -> Arpa:
    if not isinstance(unknown_log10, numbers.Real) or not float(unknown_log10) <= 0:
        raise InputError(f"the unknown words' log10 must be 0 or less, not {unknown_log10!r}")
    name = name_of(source)
    blocks = read_blocks(source, size=1 << 20, activity="Reading")
    with contextlib.closing(blocks):
        header = read_header(blocks, name)
        body = Body(itertools.chain([header.rest], blocks), name, header.lines)
        reader = _Reader(name, body, header.counts, unknown_log10)
        for rows in body:
            reader.add(rows)
    return reader.finish()


class _Reader:
    def __init__(self, name: str, body: Body, declared: dict[int, int], unknown: float) -> None:
        self._name, self._body, self._declared, self._unknown_log10 = name, body, declared, unknown
        self._words = VocabularyBuilder()
        self._unigrams: list[tuple[Array, Rows]] = []
        self._started: tuple[Vocabulary, TableBuilder] | None = None
        self._added_unknown = False
        self._found: collections.Counter[int] = collections.Counter()
        self._oddities: dict[str | int, tuple[int, int]] = {}  # count and first line, by kind

    def add(self, rows: Rows) -> None:
        self._found[rows.n] += len(rows.prob)
        self._note("positive", rows.lines[rows.prob > 0])
        self._note(rows.n, rows.lines[rows.backoff != 0])
        np.minimum(rows.prob, 0, out=rows.prob)
        if rows.n == 1:
            self._unigrams.append((self._words.add(rows.words), rows))
            return
        vocab, builder = self._start()
        ids = word_ids(vocab, rows.words, ABSENT)
        if ids.max() == ABSENT:
            at = int(ids.argmax())
            raise self._body.error(
                int(rows.lines[at // rows.n]),
                f"the word {shown(rows.words.word(at))} is not among the unigrams; add it there, "
                f"or check that the line has {rows.n} words",
            )
        self._add_ids(builder, ids, rows)

    def finish(self) -> Arpa:
        self._check_counts()
        vocab, builder = self._start()
        order = max(*self._declared, self._body.section)
        for kind, noun, consequence in (
            ("positive", "n-gram", "with a positive log probability, read as 0"),
            (order, "backoff", "on the top order, ignored"),
            ("twice", "duplicate n-gram", "ignored, as the first listing stands"),
        ):
            if kind in self._oddities:
                count, line = self._oddities[kind]
                warn(f"{self._name}: {counted(count, noun)} {consequence} (first at line {line})")
        if self._added_unknown:
            warn(f"{self._name}: there is no <unk>; unknown words score {self._unknown_log10:g}")
        if vocab.bos is None:
            warn(f"{self._name}: there is no <s>; sentences start with no history")
        if "</s>" not in vocab:
            warn(f"{self._name}: there is no </s>; the end of a sentence scores as an unknown word")
        implied = self._added_unknown and self._unknown_log10 == UNKNOWN_LOG10
        return Arpa(builder.finish(order), implied)

    def _start(self) -> tuple[Vocabulary, TableBuilder]:
        """Close the vocabulary, once the unigrams are over."""
        if self._started is None:
            if not self._unigrams:
                raise FormatError(f"{self._name}:{self._body.last_line}: there are no unigrams")
            vocab = self._words.finish()
            self._added_unknown = vocab.unknown == ABSENT
            if self._added_unknown:
                self._words.add(split_words(b"<unk>\n"))
                vocab = self._words.finish()
            expected = [self._declared.get(n + 1, 0) for n in range(max(self._declared))]
            builder = TableBuilder(vocab, expected)
            while self._unigrams:
                self._add_ids(builder, *self._unigrams.pop(0))
            if self._added_unknown:
                builder.add([[vocab.unknown]], self._unknown_log10)
            self._started = vocab, builder
        return self._started

    def _add_ids(self, builder: TableBuilder, ids: Array, rows: Rows) -> None:
        twice = builder.add(ids.reshape(-1, rows.n), rows.prob, rows.backoff)
        self._note("twice", rows.lines[twice])

    def _note(self, kind: str | int, lines: Array) -> None:
        if len(lines):
            count, first = self._oddities.get(kind, (0, int(lines[0])))
            self._oddities[kind] = count + len(lines), first

    def _check_counts(self) -> None:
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
