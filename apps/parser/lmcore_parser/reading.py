"""Read a grammar's text: the Berkeley Parser's export, or puck's files of the same rules.

    the export   .grammar, .lexicon          S_0 -> NP_1 VP_0 0.4      ROOT_0 -> S_0 0.85
    puck         .binary, .unary, .lexicon   S_0 NP_1 VP_0 0.4         ROOT_0 S_0 0.85
    a lexicon    NN cat [0.14, 0.0, 0.001]   with a weight for each substate of the tag

A symbol is a label, an underscore and a substate, and the start is ROOT_0. Labels that start with @
come from binarisation, and are left out of trees. Unary rules must be closed: a span takes exactly
one unary step, and an absent identity has weight 1. Trees show only a chain's two ends.

A repeated line is an error, except in puck's files, where its largest weight counts.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.errors import FormatError, counted, shown
from lmcore_parser.grammar import ROOT, Grammar, Rules

MAX_SUBSTATES = 1024
MAX_SYMBOLS = 1 << 16
MAX_WEIGHT = 1e6

_SYMBOL = re.compile(rb"(.+)_(\d{1,9})")
_ENTRY = re.compile(rb"\s*(\S+)\s+(\S+)\s+\[([^\[\]]*)\]\s*")
_REMEDY = "correct it, or export the grammar again"


class _Syntax(NamedTuple):
    has_arrow: bool
    names: tuple[int, ...]  # how many symbols a rule may have
    example: str


_SYNTAX = {
    "grammar": _Syntax(True, (2, 3), "`A_0 -> B_0 C_0 0.5` or `A_0 -> B_0 0.5`"),
    "binary": _Syntax(False, (3,), "`A_0 B_0 C_0 0.5`"),
    "unary": _Syntax(False, (2,), "`A_0 B_0 0.5`"),
}
_NO_CHILD = -1  # in place of a unary rule's second


class File(NamedTuple):
    kind: str  # "grammar", "binary", "unary" or "lexicon"
    name: str
    content: bytes

    def lines(self) -> Iterator[tuple[int, bytes]]:
        numbered = enumerate(io.BytesIO(self.content), 1)
        return ((number, line) for number, line in numbered if not line.isspace())

    def fault(self, line: int, cause: str, remedy: str = _REMEDY) -> FormatError:
        return FormatError(f"{self.name}:{line}: {cause}; {remedy}")

    def weight(self, line: int, text: bytes) -> float:
        try:
            if 0 <= (weight := float(text)) <= MAX_WEIGHT and b"_" not in text:
                return weight
        except ValueError:
            pass
        raise self.fault(
            line,
            f"{shown(text.strip())} is not a probability",
            f"write a number from 0 to {MAX_WEIGHT:,.0f} such as 0.25, and not its logarithm",
        )


class _Names:
    """Numbers the symbols as they come, and notes how many substates each label has."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}
        self.symbols: list[tuple[bytes, int]] = []
        self.sizes: dict[bytes, int] = {}
        self._total = 0

    def add(self, file: File, line: int, name: bytes) -> None:
        if not (found := _SYMBOL.fullmatch(name)):
            raise file.fault(line, f"{shown(name)} is not a symbol with a substate, such as NP_0")
        self.widen(file, line, found[1], int(found[2]) + 1)
        self.numbers[name] = len(self.symbols)
        self.symbols.append((found[1], int(found[2])))

    def widen(self, file: File, line: int, label: bytes, size: int) -> None:
        self._total += max(size - self.sizes.get(label, 0), 0)
        self.sizes[label] = max(size, self.sizes.get(label, 0))
        if size > MAX_SUBSTATES or self._total > MAX_SYMBOLS:
            limits = f"{MAX_SUBSTATES:,} substates a label and {MAX_SYMBOLS:,} in all"
            raise file.fault(line, f"{shown(label)} is past the limits of {limits}", "use fewer")


def read_grammar(rule_files: Sequence[File], lexicon: File) -> Grammar:
    names = _Names()
    found = [_rules(file, names) for file in rule_files]
    if ROOT not in names.sizes:
        last = rule_files[-1]
        end = max(number for number, _ in last.lines())
        raise last.fault(end, "the file ends with no rule for the start symbol, ROOT_0")
    entries = _entries(lexicon, names, may_repeat=rule_files[0].kind != "grammar")

    labels = sorted(names.sizes)
    sizes = np.array([names.sizes[label] for label in labels], np.int64)
    first = dict(zip(labels, (np.cumsum(sizes) - sizes).tolist(), strict=True))
    renumbered = [first[label] + substate for label, substate in names.symbols]
    numbers, weights = map(np.concatenate, zip(*found, strict=True))
    every = Rules(np.array([*renumbered, _NO_CHILD], np.int64)[numbers], weights)
    is_unary = numbers[:, 2] == _NO_CHILD
    binary, unary = every.where(~is_unary), every.where(is_unary)
    unary = _with_identities(Rules(unary.symbols[:, :2], unary.weights), int(sizes.sum()))
    words, emissions = _emissions(entries, first)
    binary, unary, emissions = (some.where(some.weights > 0) for some in (binary, unary, emissions))
    return Grammar(labels, sizes, words, binary, unary, emissions)


def _rules(file: File, names: _Names) -> Rules:
    """Each rule once, its symbols numbered as in `names`."""
    lines, numbers, weights = [], [], []
    known, syntax = names.numbers, _SYNTAX[file.kind]
    for number, line in file.lines():
        *fields, weight = line.split()
        has_arrow = fields[1:2] == [b"->"]
        if has_arrow:
            del fields[1]
        if has_arrow != syntax.has_arrow or len(fields) not in syntax.names:
            raise file.fault(number, f"expected {syntax.example}, but found {shown(line.strip())}")
        weights.append(file.weight(number, weight))
        for name in fields:
            if name not in known:
                names.add(file, number, name)
            numbers.append(known[name])
        if len(fields) == 2:
            numbers.append(_NO_CHILD)
        lines.append(number)
    rules = Rules(np.array(numbers, np.int64).reshape(-1, 3), np.array(weights))
    return _without_repeats(file, lines, rules)


def _without_repeats(file: File, lines: list[int], rules: Rules) -> Rules:
    """puck's files repeat some rules, and the largest weight counts. An export repeats none."""
    order = np.lexsort((-rules.weights, *rules.symbols.T))
    repeats = np.flatnonzero(~np.diff(rules.symbols[order], axis=0).any(axis=1)) + 1
    if len(repeats) and file.kind == "grammar":
        earlier, later = sorted(lines[rule] for rule in order[repeats[0] - 1 : repeats[0] + 1])
        raise file.fault(later, f"the rule of line {earlier} comes again", "keep one")
    return rules.where(np.sort(np.delete(order, repeats)))


def _entries(file: File, names: _Names, may_repeat: bool) -> dict[tuple[bytes, bytes], list[float]]:
    """The weights of each word and tag."""
    entries: dict[tuple[bytes, bytes], list[float]] = {}
    tags = set()
    for number, line in file.lines():
        if not (found := _ENTRY.fullmatch(line)):
            expected = "expected `TAG word [0.5, 0.25]`"
            raise file.fault(number, f"{expected}, but found {shown(line.strip())}")
        tag, word, listed = found.groups()
        weights = [file.weight(number, text) for text in listed.split(b",")]
        size = names.sizes.get(tag, 0)
        if len(weights) < size or (len(weights) > size and tag in tags):
            numbers = counted(len(weights), "number")
            raise file.fault(number, f"{numbers}, but {shown(tag)} has {counted(size, 'substate')}")
        if earlier := entries.get((word, tag)):
            if not may_repeat:
                raise file.fault(
                    number, f"{shown(word)} is listed twice as {shown(tag)}", "keep one"
                )
            weights = list(map(max, weights, earlier))
        names.widen(file, number, tag, len(weights))
        tags.add(tag)
        entries[word, tag] = weights
    return entries


def _emissions(
    entries: dict[tuple[bytes, bytes], list[float]], first: dict[bytes, int]
) -> tuple[list[bytes], Rules]:
    words: dict[bytes, int] = {}
    tags: list[int] = []
    emitted, weights = [], []
    for (word, tag), listed in sorted(entries.items()):
        tags += range(first[tag], first[tag] + len(listed))
        emitted += [words.setdefault(word, len(words))] * len(listed)
        weights += listed
    return list(words), Rules(np.array([tags, emitted], np.int64).T, np.array(weights))


def _with_identities(unary: Rules, count: int) -> Rules:
    parents, children = unary.symbols.T
    missing = np.setdiff1d(np.arange(count, dtype=np.int64), parents[parents == children])
    symbols = np.concatenate([unary.symbols, np.column_stack([missing, missing])])
    return Rules(symbols, np.concatenate([unary.weights, np.ones(len(missing))]))
