"""The parser: sorts sentences into batches, and retries those that a pass leaves unparsed."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from lmcore.errors import ConfigError, InputError, counted, shown, warn
from lmcore.lazy import cached_property
from lmcore.output import StrPath
from lmcore.text.words import as_bytes
from lmcore.threads import ordered_map, thread_count
from lmcore_parser import trees
from lmcore_parser.batch import Batch, plan_of, spans_of, unpruned
from lmcore_parser.cpu import CpuPasses
from lmcore_parser.decoding import Decoder
from lmcore_parser.grammar import Grammar
from lmcore_parser.layout import ADAPTIVE, MAX_WORDS, PRESET, VITERBI
from lmcore_parser.reading import read_grammar
from lmcore_parser.tables import Fine, Tables, coarse_tables

if TYPE_CHECKING:
    from lmcore_parser.device import DevicePasses

_MAX_SLOTS = 1 << 25  # of one sentence: 8 GB of sums
_USUAL_TILES = 128  # batches shrink for a grammar with more
_WIDE_BEAM = 15  # past this, so much is kept that batches are sized as for no pruning

Sentence = str | bytes | Sequence[str | bytes]


@dataclass(frozen=True)
class Parse:
    tree: str  # bracketed, on one line
    log10: float  # of the best derivation, or with "mbr" of the sentence; -inf with no parse
    status: str  # "parsed", "retried", "viterbi", "no parse", "empty" or "too long"


class _Attempt(NamedTuple):
    prune: bool
    mode: int
    status: str = "parsed"


class _Recipe(NamedTuple):
    """All that a parser is made from, and so what is pickled: no path, address or device."""

    fine: Grammar
    coarse: Grammar | None
    device: str
    threads: int | None
    beam: float


_OUT_OF_RANGE = _Attempt(False, VITERBI, "viterbi")
_ATTEMPTS = {
    ("viterbi", True): [_Attempt(True, VITERBI), _Attempt(False, VITERBI, "retried")],
    ("viterbi", False): [_Attempt(False, VITERBI)],
    ("mbr", True): [
        _Attempt(True, PRESET),
        _Attempt(True, ADAPTIVE),
        _Attempt(False, ADAPTIVE, "retried"),
        _OUT_OF_RANGE,
    ],
    ("mbr", False): [_Attempt(False, ADAPTIVE), _OUT_OF_RANGE],
}


class Parser:
    """A grammar, ready to parse with. Threads may share it, and it can be pickled.

    `grammar` and `coarse` are prefixes of Berkeley Parser text exports, or "demo". `device` is
    "cpu", "opencl" or "cuda"; after a colon, the last two take a device's number, kind or name.
    `beam` and `rule_floor` are in nats, and `encoding` is that of the grammars' files.
    """

    def __init__(
        self,
        grammar: StrPath,
        coarse: StrPath | None = None,
        *,
        device: str = "cpu",
        threads: int | None = None,
        beam: float = 9.0,
        rule_floor: float = -12.0,
        encoding: str | None = None,
    ) -> None:
        if not (_is_number(beam) and 0 < beam <= 1e6):
            raise ConfigError(f"the beam must be above 0 and at most 1e6 nats, not {beam!r}")
        if not (_is_number(rule_floor) and rule_floor <= 0):
            raise ConfigError(f"the rule floor is a logarithm, 0 or below, not {rule_floor!r}")
        self._start(device, threads)
        fine = read_grammar(grammar, encoding).above(rule_floor)
        given = None if coarse is None else read_grammar(coarse, encoding).above(rule_floor)
        self._prepare(_Recipe(fine, given, device, threads, float(beam)))

    def __getstate__(self) -> _Recipe:
        return self._recipe

    def __setstate__(self, recipe: _Recipe) -> None:
        self._start(recipe.device, recipe.threads)
        self._prepare(recipe)

    def _start(self, device: str, threads: int | None) -> None:
        wanted = thread_count(threads)
        self._passes = _passes(device)
        self._threads = min(wanted, self._passes.most_threads)

    def _prepare(self, recipe: _Recipe) -> None:
        self._recipe, self._beam, self._fine = recipe, recipe.beam, Fine(recipe.fine)
        self._openings = trees.openings_of(self._fine.grammar.labels)
        self._max_words = min(MAX_WORDS, math.isqrt(2 * _MAX_SLOTS // self._fine.tiles) - 1)
        if recipe.coarse is not None:
            self._coarse = recipe.coarse, coarse_tables(recipe.coarse, self._fine)

    @property
    def max_words(self) -> int:
        """The length limit with this grammar. It cannot be raised, as the kernels rely on it."""
        return self._max_words

    @cached_property
    def _coarse(self) -> tuple[Grammar, Tables]:
        projected = self._fine.grammar.projected()
        return projected, coarse_tables(projected, self._fine)

    def parse(
        self, sentences: Iterable[Sentence], *, decode: str = "viterbi", prune: bool = True
    ) -> list[Parse]:
        """A parse for each sentence, which is a list of words or a string to split on spaces."""
        if isinstance(sentences, str | bytes) or not isinstance(sentences, Iterable):
            raise InputError(
                f"expected a list or other iterable of sentences, not {type(sentences).__name__}; "
                "put a single sentence in a list"
            )
        parses = self._parse(list(map(_words, sentences)), decode, prune)
        failures = Failures(self.max_words)
        failures.note(parses)
        failures.report("sentence")
        return parses

    def marginals(
        self, sentence: Sentence, *, prune: bool = True
    ) -> dict[tuple[str, int, int], float]:
        """The expected number of nodes (label, start, end) in the tree; empty with no parse."""
        words = _words(sentence)
        if len(words) > self.max_words:
            raise InputError(f"the sentence has over {self.max_words} words; split it")
        names = [label.decode("utf-8", "surrogateescape") for label in self._fine.grammar.labels]
        for attempt in _ATTEMPTS["mbr", bool(prune)][:-1] if words else ():
            if found := self._fill(Batch([words]), attempt).marginals(0):
                return {(names[label], i, j): count for (label, i, j), count in found.items()}
        return {}

    def _parse(self, sentences: list[list[bytes]], decode: str, prune: bool) -> list[Parse]:
        if decode not in ("viterbi", "mbr"):
            raise ConfigError(f"unknown decoding {shown(str(decode))}; choose viterbi or mbr")
        parses: dict[int, Parse] = {}
        waiting = [n for n, words in enumerate(sentences) if 0 < len(words) <= self.max_words]
        waiting.sort(key=lambda number: -len(sentences[number]))
        for attempt in _ATTEMPTS[decode, bool(prune)]:
            batches = self._batches([sentences[number] for number in waiting], attempt.prune)
            results = ordered_map(functools.partial(self._trees, attempt), batches, self._threads)
            found = zip(waiting, (parse for some in results for parse in some), strict=True)
            parses |= {number: parse for number, parse in found if parse}
            waiting = [number for number in waiting if number not in parses]
        return [parses.get(n) or self._failed(words) for n, words in enumerate(sentences)]

    def _failed(self, words: list[bytes]) -> Parse:
        status = "too long" if len(words) > self.max_words else "no parse" if words else "empty"
        return Parse(trees.flat(words), -math.inf, status)

    def _batches(self, longest_first: list[list[bytes]], prune: bool) -> Iterator[Batch]:
        sparse = prune and self._beam <= _WIDE_BEAM
        room = self._passes.batch_spans if sparse else self._passes.unpruned_batch_spans
        room = min(room, room * _USUAL_TILES // self._fine.tiles)
        start = 0
        while start < len(longest_first):
            longest = len(longest_first[start])
            some = longest_first[start : start + max(room // spans_of(longest + 1), 1)]
            # The coarse chart is as long as the longest sentence for all of them.
            some = [words for words in some if 4 * len(words) + 8 >= 3 * longest]
            yield Batch(some)
            start += len(some)

    def _fill(self, batch: Batch, attempt: _Attempt) -> Decoder:
        fine, words = self._fine, batch.words_in(self._fine.grammar)
        tables = fine.logs if attempt.mode == VITERBI else fine.probabilities
        if attempt.prune:
            grammar, coarse = self._coarse
            tokens = batch.words_in(grammar)
            masks = self._passes.coarse(coarse, batch, tokens, self._beam, fine.keep_words)
        else:
            masks = unpruned(batch, words, fine, tables)
        plan = plan_of(batch, words, fine, masks, attempt.mode)
        return Decoder(fine, tables, batch, plan, self._passes.fine(tables, plan))

    def _trees(self, attempt: _Attempt, batch: Batch) -> list[Parse | None]:
        decoder = self._fill(batch, attempt)

        def parse(number: int) -> Parse | None:
            if (found := decoder.tree(number)) is None:
                return None
            tree = trees.bracketed(batch.sentences[number], found[1], self._openings)
            return Parse(tree, found[0] / math.log(10), attempt.status)

        return list(map(parse, range(batch.size)))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real)


def _passes(device: str) -> CpuPasses | DevicePasses:
    runtime, _, selector = str(device).partition(":")
    if device == "cpu":
        return CpuPasses()
    if runtime not in ("opencl", "cuda"):
        raise ConfigError(f"unknown device {shown(str(device))}; choose cpu, opencl or cuda")
    from lmcore_parser.device import DevicePasses

    return DevicePasses(runtime, selector or None)


def _words(sentence: Sentence) -> list[bytes]:
    if isinstance(sentence, str | bytes | bytearray) or not isinstance(sentence, Iterable):
        return as_bytes(sentence).split()
    words = [as_bytes(word, "a word") for word in sentence]
    for word in words:
        if word.split() != [word]:
            raise InputError(f"the word {shown(word)} is empty or holds white space; replace it")
    return words


class Failures:
    """Counts the sentences that did not get the tree asked for, to warn once of each kind."""

    _NAMED = 5
    _MESSAGES = (
        ("empty", "no words, so the tree is (ROOT)"),
        ("too long", "over {} words, so the tree is flat; give one sentence a line"),
        ("no parse", "the grammar has no parse, so the tree is flat"),
        ("viterbi", "the sums do not fit a float32, so the tree is the Viterbi one"),
    )

    def __init__(self, max_words: int) -> None:
        self._max_words, self.seen = max_words, 0
        self._counts = {status: 0 for status, _ in self._MESSAGES}
        self._first: dict[str, list[str]] = {status: [] for status in self._counts}

    def note(self, parses: Sequence[Parse]) -> None:
        for number, parse in enumerate(parses, self.seen + 1):
            if parse.status in self._counts:
                self._counts[parse.status] += 1
                if self._counts[parse.status] <= self._NAMED:
                    self._first[parse.status].append(str(number))
        self.seen += len(parses)

    def report(self, unit: str, prefix: str = "") -> None:
        for status, message in self._MESSAGES:
            if count := self._counts[status]:
                places = ", ".join(self._first[status] + ["..."] * (count > self._NAMED))
                cause = message.format(self._max_words)
                warn(f"{prefix}{counted(count, unit)} (number {places}): {cause}")
