"""The body of an ARPA file as a stream of section titles and parsed rows.

Threads parse blocks ahead, each by a guess at its section. Here they are taken in order: a wrong
guess is parsed again, and so is whatever follows a title in its block.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Generator, Iterator

import numpy as np

from lmcore.arpa.header import checked_order
from lmcore.arpa.rows import Block, Place, Rows, Run, parse_run
from lmcore.errors import FormatError, counted, shown
from lmcore.limits import MAX_ORDER
from lmcore.text.vocab import Vocabulary, VocabularyBuilder
from lmcore.text.words import Words, padded, split_words
from lmcore.threads import ordered_map

MAX_PARSERS = 8  # threads; the one that reads the file could not keep more of them busy

_TITLE = re.compile(rb"\\(\d{1,9})-grams:", re.I)
_LIKE_A_NUMBER = re.compile(rb"-?\d")


class Body:
    """Gives `unigrams`, then `longer`. It knows the highest section and how the file ended."""

    def __init__(self, blocks: Iterator[bytes], name: str, lines_before: int) -> None:
        self.section = 0
        self.ended = False
        self.last_line = lines_before  # of the blocks so far
        self._name, self._unread = name, blocks
        self._blocks: Iterator[tuple[Block, Run | None]] = ((Block.of(b), None) for b in blocks)
        self._block, self._place = Block.of(b""), Place()
        self._guessed: Run | None = None  # the run at `_place`, if its section is right

    def unigrams(self, words: VocabularyBuilder) -> Iterator[Rows]:
        """Read up to the next section's title, and add the words to `words`."""
        while self.section <= 1 and self._has_more():
            for rows in self._read_on(None):
                text, offsets = padded(self._block.content), np.arange(len(rows.words) + 1)
                ids = words.add(Words(text, rows.words.reshape(-1), offsets))
                yield rows._replace(words=ids.reshape(-1, 1))

    def longer(self, vocab: Vocabulary, threads: int) -> Generator[Rows, None, None]:
        def parsed(content: bytes) -> tuple[Block, Run]:
            n = max(self.section, _least_order(content))
            return (block := Block.of(content)), parse_run(block, Place(), n, vocab)

        blocks = ordered_map(parsed, self._unread, min(threads, MAX_PARSERS))
        with contextlib.closing(blocks):
            self._blocks = blocks
            while self._has_more():
                yield from self._read_on(vocab)

    def _has_more(self) -> bool:
        """Whether a line is left to read. If need be, go to the next block for it."""
        if self.ended:
            for _ in self._blocks:  # a compressed file's checksum comes after the text
                pass
            return False
        if self._place.line == self._block.lines:
            if (following := next(self._blocks, None)) is None:
                return False
            (self._block, self._guessed), self._place = following, Place()
            self.last_line += self._block.lines
        return True

    def _read_on(self, vocab: Vocabulary | None) -> Iterator[Rows]:
        """Read a run of rows, and the line that ends it."""
        first_line = self.last_line - self._block.lines + 1
        if self.section:
            run, self._guessed = self._guessed, None
            if run is None or run.rows.n != self.section:
                run = parse_run(self._block, self._place, self.section, vocab)
            rows, self._place, fault = run
            if len(rows.lines):
                rows.lines[:] += first_line
                yield rows
            if fault:
                raise self._error(first_line + fault.line, fault.cause)
        start, line = self._place
        if line < self._block.lines:
            self._place = Place(self._block.content.index(b"\n", start) + 1, line + 1)
            fields = split_words(self._block.content[start : self._place.byte], fields=True)
            self._read_title(fields, first_line + line)

    def _read_title(self, fields: Words, number: int) -> None:
        text, n = b" ".join(map(fields.word, range(min(fields.total, 40)))), self.section
        if text.lower().startswith(b"\\end\\"):
            self.ended = True
        elif title := _TITLE.fullmatch(text.strip()):
            self.section = checked_order(int(title[1]), f"{self._name}:{number}")
            if self.section <= n or (n == 0 and self.section != 1):
                raise self._error(number, f"{shown(text)} is out of order: sections ascend from 1")
        elif text.startswith(b"\\") or (text and not n):
            expected = f"expected `\\{n + 1}-grams:` or `\\end\\`"
            raise self._error(number, f"{expected}, not {shown(text)}")
        elif text.strip(b"\f\v\x1a "):
            raise self._error(
                number,
                f"a {n}-gram line holds a probability, {counted(n, 'word')} and perhaps a "
                f"backoff, but this one has {counted(fields.total, 'field')}: {shown(text)}",
            )

    def _error(self, line: int, fault: str) -> FormatError:
        """The error for a line, which blames a cut if that line is the file's last."""
        if line == self.last_line and next(self._blocks, None) is None:
            fault = f"the file is cut short ({fault}); fetch or build it again"
        return FormatError(f"{self._name}:{line}: {fault}")


def _least_order(content: bytes) -> int:
    """The order that the first line seems to have at least: a last number may be a backoff."""
    fields = content[:1024].partition(b"\n")[0].split()
    if not fields:
        return 0
    return min(len(fields) - 1 - bool(_LIKE_A_NUMBER.match(fields[-1])), MAX_ORDER)
