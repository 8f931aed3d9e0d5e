"""Read the Berkeley Parser's text export: PREFIX.grammar and PREFIX.lexicon."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from lmcore.arrays import Array
from lmcore.errors import FileError, FormatError, counted, shown, warn
from lmcore.kernel.cache import read_cached, source_digest, write_cached
from lmcore.output import StrPath, as_path
from lmcore.text.reader import read_blocks
from lmcore_parser.grammar import ROOT, Grammar, Rules

MAX_SUBSTATES = 1024
MAX_SYMBOLS = 1 << 16
MAX_WEIGHT = 1e6
MAX_FILE = 1 << 30

_DEMO = Path(__file__).with_name("data") / "demo"
_COMPRESSED = ("", ".gz", ".bz2", ".xz", ".zst")
_WORTH_CACHING = 1 << 18  # bytes
_SUFFIX = re.compile(r"\.(grammar|lexicon)(\.gz|\.bz2|\.xz|\.zst)?$")
_SYMBOL = re.compile(rb"(.+)_(\d{1,9})")
_ENTRY = re.compile(rb"\s*(\S+)\s+(\S+)\s+\[([^\[\]]*)\]\s*")
_REMEDY = "correct it, or export the grammar again"


class _File(NamedTuple):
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


def read_grammar(prefix: StrPath, encoding: str | None = None) -> Grammar:
    """The grammar with this prefix. If there is none, "demo" means the embedded one."""
    rules, lexicon = (_read(path, encoding) for path in _locate(os.fspath(as_path(prefix))))
    large = len(rules.content) + len(lexicon.content) >= _WORTH_CACHING
    grammar = (_cached if large else _parsed)(rules, lexicon)
    _warn_of_dead_labels(grammar, rules.name)
    return grammar


def _locate(prefix: str) -> list[str]:
    for stem in (prefix, _SUFFIX.sub("", prefix), *[str(_DEMO)] * (prefix == "demo")):
        found = [
            next(filter(os.path.exists, (f"{stem}.{kind}{end}" for end in _COMPRESSED)), "")
            for kind in ("grammar", "lexicon")
        ]
        if all(found):
            return found
        if any(found):
            break
    if not any(found) and os.path.isfile(prefix):
        raise FileError(
            f"{prefix} is one file, but a grammar is the prefix of PREFIX.grammar and "
            "PREFIX.lexicon; if it is the Berkeley Parser's own, export it with that parser's "
            "class edu.berkeley.nlp.PCFGLA.WriteGrammarToTextFile"
        )
    raise FileError(
        f"cannot find {stem}.{'lexicon' if found[0] else 'grammar'}, plain or compressed; give "
        "the prefix of a Berkeley Parser text export, or demo for the embedded grammar"
    )


def _read(path: str, encoding: str | None) -> _File:
    content = io.BytesIO()
    for block in read_blocks(path, encoding):
        content.write(block)
        if content.tell() > MAX_FILE:
            raise FormatError(f"{path}: it holds over {MAX_FILE:,} bytes; drop its rarest rules")
    file = _File(path, content.getvalue())
    if next(file.lines(), None) is None:
        raise file.fault(1, "the file is empty", "export the grammar again")
    return file


def _cached(rules: _File, lexicon: _File) -> Grammar:
    digests = (xxhash.xxh3_128_hexdigest(file.content) for file in (rules, lexicon))
    name = "-".join([*digests, source_digest(__name__)])
    if stored := read_cached("grammars", name):
        stream = io.BytesIO(stored)
        labels, words, sizes, *rest = (np.load(stream) for _ in range(9))
        kinds = map(Rules, rest[::2], rest[1::2])
        return Grammar(labels.tobytes().split(), sizes, words.tobytes().split(), *kinds)
    grammar, stream = _parsed(rules, lexicon), io.BytesIO()
    names = (np.frombuffer(b" ".join(some), np.uint8) for some in (grammar.labels, grammar.words))
    for array in (*names, grammar.sizes, *grammar.binary, *grammar.unary, *grammar.lexicon):
        np.save(stream, array)
    write_cached("grammars", name, stream.getvalue())
    return grammar


class _Names:
    """Numbers the symbols as they come, and notes how many substates each label has."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}
        self.symbols: list[tuple[bytes, int]] = []
        self.sizes: dict[bytes, int] = {}
        self._total = 0

    def add(self, file: _File, line: int, name: bytes) -> None:
        if not (found := _SYMBOL.fullmatch(name)):
            raise file.fault(line, f"{shown(name)} is not a symbol with a substate, such as NP_0")
        self.widen(file, line, found[1], int(found[2]) + 1)
        self.numbers[name] = len(self.symbols)
        self.symbols.append((found[1], int(found[2])))

    def widen(self, file: _File, line: int, label: bytes, size: int) -> None:
        self._total += max(size - self.sizes.get(label, 0), 0)
        self.sizes[label] = max(size, self.sizes.get(label, 0))
        if size > MAX_SUBSTATES or self._total > MAX_SYMBOLS:
            limits = f"{MAX_SUBSTATES:,} substates a label and {MAX_SYMBOLS:,} in all"
            raise file.fault(line, f"{shown(label)} is past the limits of {limits}", "use fewer")


def _parsed(rules: _File, lexicon: _File) -> Grammar:
    names = _Names()
    lines, numbers, weights = _rules(rules, names)
    if ROOT not in names.sizes:
        raise rules.fault(lines[-1], "the file ends with no rule for the start symbol, ROOT_0")
    entries = _entries(lexicon, names)

    labels = sorted(names.sizes)
    sizes = np.array([names.sizes[label] for label in labels])
    first = dict(zip(labels, (np.cumsum(sizes) - sizes).tolist(), strict=True))
    symbols = np.array([first[label] + substate for label, substate in names.symbols] + [-1])
    every = Rules(symbols[numbers], weights)
    _refuse_repeats(rules, lines, every.symbols)
    binary, unary = (every.where((numbers[:, 2] < 0) == is_unary) for is_unary in (False, True))
    unary = _with_identities(Rules(unary.symbols[:, :2], unary.weights), int(sizes.sum()))
    words, emissions = _emissions(entries, first)
    kinds = (some.where(some.weights > 0) for some in (binary, unary, emissions))
    return Grammar(labels, sizes, words, *kinds)


def _rules(file: _File, names: _Names) -> tuple[list[int], Array, Array]:
    """Each rule's line, the numbers of its three names, the last -1 if it has two, and weight."""
    lines, numbers, weights = [], [], []
    known = names.numbers
    for number, line in file.lines():
        fields = line.split()
        if len(fields) not in (4, 5) or fields[1] != b"->":
            expected = "expected `A_0 -> B_0 C_0 0.5` or `A_0 -> B_0 0.5`"
            raise file.fault(number, f"{expected}, but found {shown(line.strip())}")
        weights.append(file.weight(number, fields.pop()))
        del fields[1]
        for name in fields:
            if name not in known:
                names.add(file, number, name)
            numbers.append(known[name])
        if len(fields) == 2:
            numbers.append(-1)
        lines.append(number)
    return lines, np.array(numbers).reshape(-1, 3), np.array(weights)


def _entries(file: _File, names: _Names) -> dict[tuple[bytes, bytes], list[float]]:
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
            given = counted(len(weights), "number")
            raise file.fault(number, f"{given}, but {shown(tag)} has {counted(size, 'substate')}")
        if (word, tag) in entries:
            raise file.fault(number, f"{shown(word)} is listed twice as {shown(tag)}", "keep one")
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
    return list(words), Rules(np.column_stack([tags, emitted]), np.array(weights))


def _refuse_repeats(file: _File, lines: list[int], symbols: Array) -> None:
    order = np.lexsort(symbols.T)
    for place in np.flatnonzero(~np.diff(symbols[order], axis=0).any(axis=1))[:1]:
        earlier, later = lines[order[place]], lines[order[place + 1]]
        raise file.fault(later, f"the rule of line {earlier} comes again", "keep one")


def _with_identities(unary: Rules, count: int) -> Rules:
    parents, children = unary.symbols.T
    missing = np.setdiff1d(np.arange(count), parents[parents == children])
    symbols = np.concatenate([unary.symbols, np.column_stack([missing, missing])])
    return Rules(symbols, np.concatenate([unary.weights, np.ones(len(missing))]))


def _warn_of_dead_labels(grammar: Grammar, name: str) -> None:
    parents, children = grammar.unary.symbols.T
    alive = np.zeros(len(grammar.labels), bool)
    for symbols in (grammar.binary.symbols[:, 0], grammar.lexicon.symbols[:, 0]):
        alive[grammar.label_of[symbols]] = True
    alive[grammar.label_of[parents[parents != children]]] = True
    if len(dead := np.flatnonzero(~alive)):
        warn(
            f"{name}: no rule or word rewrites {counted(len(dead), 'label')}, such as "
            f"{shown(grammar.labels[dead[0]])}; the grammar or its lexicon may be cut short"
        )
