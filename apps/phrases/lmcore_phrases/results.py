"""Rules and examples as Python objects."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore_phrases.corpus import Corpus
from lmcore_phrases.features import Feature
from lmcore_phrases.layout import FIELD, FIELD_MASK
from lmcore_phrases.rules import RuleTable


@dataclasses.dataclass(frozen=True, slots=True)
class Rule:
    """A phrase pair. Words are joined by single spaces, and are never escaped.

    Of the source phrase's occurrences, S were examined, F gave some pair, and c gave this one. The
    "cdec" features are:

    EgivenFCoherent  -log10(c / S)
    SampleCountF     log10(1 + S)
    CountEF          log10(1 + c)
    MaxLexFgivenE    over the source words f, the sum of -log10 of the best p(f | e), where e is a
                     word of the target phrase or NULL
    MaxLexEgivenF    the same with the sides exchanged
    IsSingletonF     1 if F is 1
    IsSingletonFE    1 if c is 1

    The "paper" features are:

    PairCount      c
    EgivenF        c / F
    LogLexFgivenE  -MaxLexFgivenE
    LogLexEgivenF  -MaxLexEgivenF
    Coherence      F / S

    Word probabilities are relative counts of links in the whole corpus, where a word with no link
    counts once with NULL. The alignment is the pair's most frequent, sorted by target word; on a
    tie, the least such list.
    """

    source: str
    target: str
    count: int  # of the samples that gave this pair
    features: dict[str, float] = dataclasses.field(hash=False)
    alignment: tuple[tuple[int, int], ...]  # (source, target) places within the pair


@dataclasses.dataclass(frozen=True, slots=True)
class Example:
    """A sentence pair with a phrase in it. A span is its first word and the one after its last."""

    line: int  # in the corpus, from 1
    source: str
    target: str
    source_span: tuple[int, int]
    target_span: tuple[int, int] | None  # None where the links give no translation


@dataclasses.dataclass(frozen=True, slots=True)
class Lookup:
    """How a phrase was translated."""

    phrase: str
    count: int  # of its occurrences in the corpus
    samples: int  # of those, how many were examined
    translations: tuple[Rule, ...]  # the most frequent first
    examples: tuple[Example, ...]


class _Speller:
    def __init__(self, vocab: Vocabulary, text: Array) -> None:
        self._word = functools.cache(lambda word: vocab.word(word - 1))
        self._text = text

    def __call__(self, start: int, end: int) -> str:
        return " ".join(map(self._word, self._text[start:end].tolist()))


class Describer:
    def __init__(self, corpus: Corpus) -> None:
        self._corpus = corpus
        self._source = _Speller(corpus.source_words, corpus.source)
        self._target = _Speller(corpus.target_words, corpus.target)

    def rules(self, table: RuleTable, features: Sequence[Feature]) -> list[list[Rule]]:
        """The rules of each phrase of the table."""
        names = [feature.name for feature in features]
        found, rules = table.rules, []
        ends = found.positions + found.lengths
        sources = list(map(self._source, found.positions.tolist(), ends.tolist()))
        columns = found.phrases, found.samples, found.starts, found.shapes, table.values.T
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for phrase, count, start, packed, values in rows:
            end = start + (packed & FIELD_MASK)
            named = dict(zip(names, values, strict=True))
            links = self._alignment(start, end, packed >> FIELD)
            rules.append(Rule(sources[phrase], self._target(start, end), count, named, links))
        return [rules[first:last] for first, last in itertools.pairwise(table.firsts.tolist())]

    def examples(self, table: RuleTable, ranking: Sequence[int], wanted: int) -> list[Example]:
        """For a table of one phrase: the earliest use of each rule in `ranking`, then the next.

        Samples that gave no rule come last.
        """
        ranks = np.append(np.argsort(ranking), len(ranking))[table.rule_of]
        order = np.lexsort((table.spans[:, 1], table.spans[:, 0], ranks))
        ranks = ranks[order]
        turns = np.arange(len(ranks)) - np.searchsorted(ranks, ranks)
        chosen = order[np.lexsort((turns, ranks == len(ranking)))[:wanted]]
        length = int(table.rules.lengths[0])
        return [self._example(span, length) for span in table.spans[chosen].tolist()]

    def _alignment(self, start: int, end: int, place: int) -> tuple[tuple[int, int], ...]:
        firsts = self._corpus.link_starts
        links = self._corpus.links[firsts[start] : firsts[end]].tolist()
        corner = (place << FIELD) | (links[0] & FIELD_MASK)
        return tuple(divmod(link - corner, 1 << FIELD) for link in links)

    def _example(self, span: list[int], source_length: int) -> Example:
        start, packed = span
        line = int(np.searchsorted(self._corpus.target_starts, np.uint32(start), "right"))
        source_start, source_next = self._corpus.source_starts[line - 1 : line + 1].tolist()
        target_start, target_next = self._corpus.target_starts[line - 1 : line + 1].tolist()
        place, length = divmod(packed, 1 << FIELD)
        return Example(
            line,
            self._source(source_start, source_next - 1),
            self._target(target_start, target_next - 1),
            (place, place + source_length),
            (start - target_start, start - target_start + length) if length else None,
        )
