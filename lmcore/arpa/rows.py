"""Parse a run of n-gram lines. Nothing here needs an earlier block, so any thread can do it."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

import numpy as np

from lmcore.arpa.layout import Parse
from lmcore.arpa.numbers import nearest_float32
from lmcore.arrays import Array
from lmcore.errors import shown
from lmcore.kernel import Kernels
from lmcore.text.layout import PADDING
from lmcore.text.reader import count_lines
from lmcore.text.vocab import ABSENT, Vocabulary, vocabulary_of
from lmcore.text.words import Words, split_words

kernels = Kernels("lmcore.arpa.kernels")

MAX_BACKOFF = 1e30  # keeps a sum of backoffs finite, so that no score is NaN


class Block(NamedTuple):
    """Whole lines, in which only spaces and tabs part the fields."""

    content: bytes
    lines: int

    @classmethod
    def of(cls, content: bytes) -> Block:
        if b"\r" in content:
            content = content.replace(b"\r", b" ")
        return cls(content, count_lines(content))


class Place(NamedTuple):
    """In a block, at the start of a line or in the blanks that lead it."""

    byte: int = 0
    line: int = 0


class Rows(NamedTuple):
    """Consecutive n-grams of one order."""

    n: int
    words: Array  # a row of n ids for each; without a vocabulary, of their 2n edges in the block
    prob: Array
    backoff: Array
    lines: Array


class Fault(NamedTuple):
    line: int
    cause: str


class Run(NamedTuple):
    """The rows up to the first fault, or else up to `end`. Lines count from the block's first."""

    rows: Rows
    end: Place  # of the block, or at a line that is neither blank nor shaped like an n-gram
    fault: Fault | None


def parse_run(block: Block, start: Place, n: int, vocab: Vocabulary | None) -> Run:
    parse = Parse(n=n, start=start.byte, end=len(block.content), line=start.line, absent=ABSENT)
    if vocab is not None:
        parse.look_up, parse.index = vocab.native.addresses
    size = parse.end - start.byte
    room = min(block.lines - start.line, size // (2 * n + 2))
    words = np.empty((room, 2 * n if vocab is None else n), np.uint32)
    columns = (
        words,
        np.empty(room, np.float32),
        np.empty(room, np.float32),
        np.empty(room, np.int64),
    )
    # One line may be as long as the block; but only what a window needs of these is touched.
    scratch = np.empty(size + PADDING, np.uint8), np.empty(size + PADDING, np.uint32)
    count = kernels.parse_lines(parse, np.frombuffer(block.content, np.uint8), *scratch, *columns)
    rows, end = Rows(n, *(column[:count] for column in columns)), Place(parse.start, parse.line)
    if not count or _is_settled(rows):
        return Run(rows, end, None)

    lines_end = block.content.rfind(b"\n", 0, end.byte) + 1
    fields = split_words(block.content[start.byte : lines_end], fields=True)
    firsts = fields.offsets[rows.lines - start.line]
    faults = [
        _settle_numbers(rows, rows.prob, fields, firsts, "probability"),
        _settle_numbers(rows, rows.backoff, fields, firsts + n + 1, "backoff"),
        None if vocab is None else _settle_words(rows, fields, firsts + 1, vocab),
    ]
    fault = min(filter(None, faults), key=lambda each: each.line, default=None)
    if fault:
        count = rows.lines.searchsorted(fault.line)
        rows = Rows(n, *(column[:count] for column in columns))
    return Run(rows, end, fault)


def _is_settled(rows: Rows) -> bool:
    """The kernel leaves NaN for a number that it cannot be sure of, and ABSENT for a word."""
    doubtful = np.isnan(rows.prob.max()) or np.isnan(rows.backoff.max())
    return not doubtful and rows.words.max() != ABSENT


def _settle_numbers(
    rows: Rows, values: Array, fields: Words, places: Array, what: str
) -> Fault | None:
    """Read exactly each of `values` that is NaN. Row r has it in field `places[r]`."""
    exact, is_backoff = functools.cache(nearest_float32), what == "backoff"
    for row in np.flatnonzero(np.isnan(values)):
        field, line = fields.word(places[row]), int(rows.lines[row])
        value = exact(field)
        if value is None and re.search(rb"(?i)^[-+]?nan|#(IND|QNAN)", field):
            return Fault(line, f"the {what} is NaN; estimate the model again")
        if value is None:
            extra = f", or the {rows.n}-gram has a word too many" if is_backoff else ""
            return Fault(line, f"the {what} {shown(field)} is not a number{extra}")
        if is_backoff and value > MAX_BACKOFF:
            return Fault(line, f"the backoff {shown(field)} is above {MAX_BACKOFF:g}")
        values[row] = value
    return None


def _settle_words(rows: Rows, fields: Words, places: Array, vocab: Vocabulary) -> Fault | None:
    """Of the words that are no unigrams, take the unknown token's other spelling alone."""
    row, column = np.nonzero(rows.words == ABSENT)
    if not len(row):
        return None
    unlisted = fields._replace(edges=fields.edges.reshape(-1, 2)[places[row] + column].reshape(-1))
    rows.words[row, column] = vocab.unknown
    is_other = vocabulary_of(["<unk>", "<UNK>"]).ids_of(unlisted, ABSENT) == ABSENT
    if not is_other.any():
        return None
    first = int(is_other.argmax())
    return Fault(
        int(rows.lines[row[first]]),
        f"the word {shown(unlisted.word(first))} is not among the unigrams; add it there, or "
        f"check that the line has {rows.n} words",
    )
