"""The syntax of one pattern, read into a tree. `Machine` describes it."""

from __future__ import annotations

import re
import string
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from lmcore.errors import shown
from lmcore.text import as_bytes
from lmcore_regex_pda.machine.layout import END

MAX_NESTING = 100
MAX_COUNT = 10_000

BLANKS = " \t"


class Symbols(NamedTuple):
    mask: int  # a bit for each byte, and one for the END of the stream


class Series(NamedTuple):
    items: list[Node]


class Choice(NamedTuple):
    items: list[Node]


class Repeat(NamedTuple):
    item: Node
    least: int
    most: int | None


Node: TypeAlias = Symbols | Series | Choice | Repeat


class Pattern(NamedTuple):
    head: Node
    trail: Node | None  # trailing context, with any `$`
    line_start: bool


class Mistake(Exception):
    """A syntax error, before it is known which line it is in."""

    def __init__(self, column: int, message: str) -> None:
        super().__init__(message)
        self.column = column


def _mask(members: Iterable[int]) -> int:
    return sum(1 << member for member in set(members))


_ANY = _mask(range(256))
_ALNUM = string.ascii_letters + string.digits
_CLASSES = {
    name: _mask(members.encode())
    for name, members in {
        "alnum": _ALNUM,
        "alpha": string.ascii_letters,
        "blank": BLANKS,
        "cntrl": "".join(map(chr, [*range(32), 127])),
        "digit": string.digits,
        "graph": _ALNUM + string.punctuation,
        "lower": string.ascii_lowercase,
        "print": _ALNUM + string.punctuation + " ",
        "punct": string.punctuation,
        "space": string.whitespace,
        "upper": string.ascii_uppercase,
        "xdigit": string.hexdigits,
    }.items()
}
_SHORTHANDS = {"d": _CLASSES["digit"], "s": _CLASSES["space"], "w": _CLASSES["alnum"] | _mask(b"_")}
_SHORTHANDS |= {letter.upper(): _ANY ^ mask for letter, mask in _SHORTHANDS.items()}
_CONTROLS = dict(zip("afnrtv", b"\a\f\n\r\t\v", strict=True))
_NUMERIC = re.compile(r"x([0-9a-fA-F]{2})|[0-3][0-7]{2}|[0-7]{1,2}")
_COUNTS = re.compile(r"\{([0-9]{1,9})(?:(,)([0-9]{1,9})?)?\}")
_NAMED = re.compile(r"\[:(\w*):\]")
_REPEATS = {"*": (0, None), "+": (1, None), "?": (0, 1)}


class Reader:
    """Reads the pattern that starts at `column`, and leaves `column` just after it."""

    def __init__(self, line: str, column: int) -> None:
        self._line, self.column = line, column

    def pattern(self) -> Pattern:
        line_start = self._take("^")
        head, trail = self._choice(0), []
        if self._take("/"):
            trail.append(self._choice(0))
        if self._take("$"):
            trail.append(Symbols((1 << END) | _mask(b"\n")))
            if self._next() not in BLANKS:
                raise Mistake(
                    self.column - 1, "$ must end the pattern; write \\$ for the character"
                )
        if self._next() not in BLANKS:
            fault = "this ) closes nothing" if self._next() == ")" else "a pattern has only one /"
            raise Mistake(self.column, f"{fault}; write \\{self._next()} for the character")
        return Pattern(head, Series(trail) if trail else None, line_start)

    def _next(self) -> str:
        """The next character; at the end of the line "", which is `in` every string."""
        return self._line[self.column : self.column + 1]

    def _take(self, character: str) -> bool:
        found = self._next() == character
        self.column += found
        return found

    def _choice(self, depth: int) -> Node:
        items = [self._series(depth)]
        while self._take("|"):
            items.append(self._series(depth))
        return items[0] if len(items) == 1 else Choice(items)

    def _series(self, depth: int) -> Node:
        items = []
        while self._next() not in "|)/$" + BLANKS:
            item = self._atom(depth)
            counts = self._counts()
            items.append(Repeat(item, *counts) if counts else item)
        return Series(items)

    def _counts(self) -> tuple[int, int | None] | None:
        if self._next() in _REPEATS:
            self.column += 1
            return _REPEATS[self._line[self.column - 1]]
        if self._next() != "{":
            return None
        if not (found := _COUNTS.match(self._line, self.column)):
            raise Mistake(self.column, "expected {n}, {n,} or {n,m}; write \\{ for the character")
        least = int(found[1])
        most = int(found[3]) if found[3] else None if found[2] else least
        if max(least, most or 0) > MAX_COUNT or (most is not None and most < least):
            raise Mistake(self.column, f"{{n,m}} needs n <= m, and counts of at most {MAX_COUNT:,}")
        self.column = found.end()
        return least, most

    def _atom(self, depth: int) -> Node:
        start, first = self.column, self._next()
        if first in "*+?{":
            raise Mistake(start, f"{first} has nothing to repeat; use ( ), or write \\{first}")
        if first == "^":
            raise Mistake(start, "^ must start the pattern; write \\^ for the character")
        if self._take("("):
            return self._group(start, depth + 1)
        if self._take("["):
            return self._class(start)
        if self._take("."):
            return Symbols(_ANY ^ _mask(b"\n"))
        if not self._take('"'):
            return Series([*map(Symbols, self._character())])
        masks = []
        while not self._take('"'):
            if not self._next():
                raise Mistake(start, 'this " is never closed')
            masks += self._character(shorthands=False)
        return Series([*map(Symbols, masks)])

    def _group(self, start: int, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise Mistake(start, f"groups are nested more than {MAX_NESTING} deep")
        inside = self._choice(depth)
        if self._next() in ("/", "$"):
            sign = self._next()
            raise Mistake(
                self.column, f"{sign} cannot be in a group; write \\{sign} for the character"
            )
        if not self._take(")"):
            raise Mistake(start, "this ( is never closed; a space in a pattern needs quotes")
        return inside

    def _class(self, start: int) -> Node:
        negated, mask = self._take("^"), 0
        while not (mask and self._take("]")):
            if not self._next():
                raise Mistake(start, "this [ is never closed")
            mask |= self._class_item()
        return Symbols(_ANY ^ mask if negated else mask)

    def _class_item(self) -> int:
        start = self.column
        if named := _NAMED.match(self._line, start):
            if named[1] not in _CLASSES:
                raise Mistake(
                    start, f"there is no class {shown(named[0])}; use {', '.join(_CLASSES)}"
                )
            self.column = named.end()
            return _CLASSES[named[1]]
        low = self._member()
        if self._next() != "-" or self._line[self.column + 1 : self.column + 2] in "]":
            return low
        self.column += 1
        high = self._member()
        if high < low or low.bit_count() + high.bit_count() > 2:
            raise Mistake(start, "a range needs a byte at each end, the lower one first")
        return 2 * high - low

    def _member(self) -> int:
        start, masks = self.column, self._character()
        if len(masks) > 1:
            raise Mistake(start, "a class holds single bytes; write others as alternatives, with |")
        return masks[0]

    def _character(self, shorthands: bool = True) -> list[int]:
        """The mask of each byte of one character, escaped or not."""
        start = self.column
        if self._take("\\"):
            if numeric := _NUMERIC.match(self._line, self.column):
                self.column = numeric.end()
                return [1 << (int(numeric[1], 16) if numeric[1] else int(numeric[0], 8))]
            letter = self._next()
            if letter in _CONTROLS or (shorthands and letter in _SHORTHANDS):
                self.column += 1
                return [_SHORTHANDS.get(letter) or 1 << _CONTROLS[letter]]
            if letter in _ALNUM:
                raise Mistake(
                    start, f"\\{letter} is not an escape here; write \\\\ for a backslash"
                )
        self.column += 1
        return [1 << byte for byte in as_bytes(self._line[self.column - 1])]


def literal_of(node: Node | None) -> bytes | None:
    """The bytes of a node that is nothing but a run of them."""
    if isinstance(node, Symbols):
        return bytes([node.mask.bit_length() - 1]) if node.mask.bit_count() == 1 else None
    if isinstance(node, Series):
        parts = [part for item in node.items if (part := literal_of(item)) is not None]
        return b"".join(parts) if len(parts) == len(node.items) else None
    return b"" if node is None else None


_ESCAPES = {byte: f"\\x{byte:02x}" for byte in range(256) if not 32 <= byte < 127}
_ESCAPES |= {byte: f"\\{letter}" for letter, byte in zip('nrt"\\', b'\n\r\t"\\', strict=True)}


def escaped(content: bytes) -> str:
    return content.decode("latin-1").translate(_ESCAPES)


def quote(text: str | bytes) -> str:
    """The pattern that matches exactly this text."""
    return f'"{escaped(as_bytes(text, "the text to quote"))}"'
