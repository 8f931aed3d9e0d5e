"""Sort sentences into batches, run both passes, and retry those that are left unparsed.

1. The coarse pass finds dense Viterbi inside and outside scores, and masks each span's labels.
2. The plan gives each kept label a slot in the chart, in the work queue of its label and width.
3. The fine pass runs each queue through the rules of its coarse parent, sixteen substates at once.
   It walks tables, as they can skip the rules whose children were pruned.
4. Decoding reads the chart on the host. "mbr" is Goodman's max-recall: a span scores the marginal
   of its likeliest label, plus that of the likeliest above it if that is likelier than none.

Viterbi ties go to the child labels that sort first, then to the leftmost split, then to the lowest
substates. Neither the order of the files' lines nor the batch affects a tree.

Sums are float32, each vector with a power of two that is preset from the coarse scores. A sum
outgrows its best term as sentences lengthen, so each word's tag marginals must add up to 1. If they
do not, the sentence is parsed again with each vector finding its own power, as it always is
unpruned. That leaves out of range only a needed rule below 1e-38, or a needed substate that far
below another of its label and span. Such a sentence gets its Viterbi tree.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from lmcore.devices import parse_device
from lmcore.errors import ConfigError, shown
from lmcore.lazy import cached_property
from lmcore.output import StrPath
from lmcore.threads import ordered_map, thread_count
from lmcore_parser import trees
from lmcore_parser.batch import Batch, Masks, first_scales, plan_of, spans_of, unpruned
from lmcore_parser.cpu import CpuPasses
from lmcore_parser.decoding import Decoder
from lmcore_parser.grammar import Grammar
from lmcore_parser.layout import ADAPTIVE, MAX_WORDS, PRESET, VITERBI, CoarseTables
from lmcore_parser.loading import load_grammar
from lmcore_parser.tables import Fine, coarse_tables

if TYPE_CHECKING:
    from lmcore_parser.device import DevicePasses

_MAX_SLOTS = 1 << 25  # of one sentence: 8 GB of sums
_USUAL_TILES = 128  # batches shrink for a grammar with more
_WIDE_BEAM = 15  # past this, so much is kept that batches are sized as for no pruning


@dataclass(frozen=True)
class Parse:
    """A sentence's tree, and how it was found.

    A sentence that pruning lost is parsed again unpruned, as "retried". One whose sums no scaling
    can hold gets its Viterbi tree, as "viterbi". One with no parse, or too long, gets a flat tree.
    Round brackets in words are written as -LRB- and -RRB-.
    """

    tree: str  # bracketed, on one line
    log10: float  # of the best derivation, or with "mbr" of the sentence; -inf with no parse
    status: str  # "parsed", "retried", "viterbi", "no parse", "empty" or "too long"


class Attempt(NamedTuple):
    prune: bool
    mode: int
    status: str = "parsed"


class Recipe(NamedTuple):
    """All that a parser is made from, and so what is pickled: no path, address or device."""

    fine: Grammar
    coarse: Grammar | None
    device: str
    threads: int | None
    beam: float


_OUT_OF_RANGE = Attempt(False, VITERBI, "viterbi")
_ATTEMPTS = {
    ("viterbi", True): [Attempt(True, VITERBI), Attempt(False, VITERBI, "retried")],
    ("viterbi", False): [Attempt(False, VITERBI)],
    ("mbr", True): [
        Attempt(True, PRESET),
        Attempt(True, ADAPTIVE),
        Attempt(False, ADAPTIVE, "retried"),
        _OUT_OF_RANGE,
    ],
    ("mbr", False): [Attempt(False, ADAPTIVE), _OUT_OF_RANGE],
}


def load_recipe(
    grammar: StrPath,
    coarse: StrPath | None,
    *,
    device: str,
    threads: int | None,
    beam: float,
    rule_floor: float,
    encoding: str | None,
    smooth: bool,
) -> Recipe:
    """Check a user's options, and only then read the grammars."""
    if not (isinstance(beam, numbers.Real) and 0 < beam <= 1e6):
        raise ConfigError(f"the beam must be above 0 and at most 1e6 nats, not {beam!r}")
    if not (isinstance(rule_floor, numbers.Real) and rule_floor <= 0):
        raise ConfigError(f"the rule floor is a logarithm, 0 or below, not {rule_floor!r}")
    thread_count(threads)
    _passes(device)

    def load(prefix: StrPath) -> Grammar:
        loaded = load_grammar(prefix, encoding).above(rule_floor)
        return loaded if smooth else dataclasses.replace(loaded, smoothing=None)

    fine = load(grammar)
    pruning = None if coarse is None else load(coarse)
    if pruning and pruning.words == fine.words:  # so that a batch's words are looked up once
        pruning = dataclasses.replace(pruning, words=fine.words)
    return Recipe(fine, pruning, device, threads, float(beam))


class CoarseToFine:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.fine, self.passes = recipe, Fine(recipe.fine), _passes(recipe.device)
        self.max_words = min(MAX_WORDS, math.isqrt(2 * _MAX_SLOTS // self.fine.tiles) - 1)
        self._threads = min(thread_count(recipe.threads), self.passes.most_threads)
        self._openings = trees.openings_of(recipe.fine.labels)
        if recipe.coarse is not None:
            self.coarse = recipe.coarse, coarse_tables(recipe.coarse, self.fine)

    @cached_property
    def coarse(self) -> tuple[Grammar, CoarseTables]:
        projected = self.fine.grammar.projected()
        return projected, coarse_tables(projected, self.fine)

    def parse(self, sentences: list[list[bytes]], decode: str, prune: bool) -> list[Parse]:
        if decode not in ("viterbi", "mbr"):
            raise ConfigError(f"unknown decoding {shown(str(decode))}; choose viterbi or mbr")
        parses: dict[int, Parse] = {}
        waiting = [n for n, words in enumerate(sentences) if 0 < len(words) <= self.max_words]
        waiting.sort(key=lambda number: -len(sentences[number]))
        for attempt in _ATTEMPTS[decode, bool(prune)]:
            batches = self.batches([sentences[number] for number in waiting], attempt.prune)
            results = ordered_map(functools.partial(self._trees, attempt), batches, self._threads)
            found = zip(waiting, (parse for some in results for parse in some), strict=True)
            parses |= {number: parse for number, parse in found if parse}
            waiting = [number for number in waiting if number not in parses]
        return [parses.get(n) or self._failed(words) for n, words in enumerate(sentences)]

    def marginals(self, words: list[bytes], prune: bool) -> dict[tuple[int, int, int], float]:
        for attempt in _ATTEMPTS["mbr", bool(prune)][:-1] if words else ():
            if found := self.fill(Batch([words]), attempt).marginals(0):
                return found
        return {}

    def batches(self, longest_first: list[list[bytes]], prune: bool) -> Iterator[Batch]:
        sparse = prune and self.recipe.beam <= _WIDE_BEAM
        room = self.passes.batch_spans if sparse else self.passes.unpruned_batch_spans
        room = min(room, room * _USUAL_TILES // self.fine.tiles)
        start = 0
        while start < len(longest_first):
            longest = len(longest_first[start])
            some = longest_first[start : start + max(room // spans_of(longest + 1), 1)]
            # The coarse chart is as long as the longest sentence for all of them.
            some = [words for words in some if 4 * len(words) + 8 >= 3 * longest]
            yield Batch(some)
            start += len(some)

    def masks(self, batch: Batch) -> Masks:
        """Run the coarse pass."""
        grammar, tables = self.coarse
        words = batch.words_in(grammar)
        return self.passes.coarse(tables, batch, words, self.recipe.beam, self.fine.keep_words)

    def fill(self, batch: Batch, attempt: Attempt) -> Decoder:
        fine, words = self.fine, batch.words_in(self.fine.grammar)
        tables = fine.logs if attempt.mode == VITERBI else fine.probabilities
        masks = self.masks(batch) if attempt.prune else unpruned(batch, words, fine, tables)
        plan = plan_of(batch, words, fine, masks.keep, attempt.mode)
        return Decoder(fine, self.passes.fine(tables, plan, first_scales(plan, fine, masks.peaks)))

    def _trees(self, attempt: Attempt, batch: Batch) -> list[Parse | None]:
        decoder = self.fill(batch, attempt)

        def parse(number: int) -> Parse | None:
            if (found := decoder.tree(number)) is None:
                return None
            tree = trees.bracketed(batch.sentences[number], found[1], self._openings)
            return Parse(tree, found[0] / math.log(10), attempt.status)

        return list(map(parse, range(batch.size)))

    def _failed(self, words: list[bytes]) -> Parse:
        status = "too long" if len(words) > self.max_words else "no parse" if words else "empty"
        return Parse(trees.flat(words), -math.inf, status)


def _passes(device: str) -> CpuPasses | DevicePasses:
    runtime, selector = parse_device(device)
    if runtime == "cpu":
        return CpuPasses()
    from lmcore_parser.device import DevicePasses

    return DevicePasses(runtime, selector)
