"""Extract the rules of some source phrases, with the counts that their features come from."""

from __future__ import annotations

import dataclasses
import itertools
import operator
from collections.abc import Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore_phrases.corpus import Corpus
from lmcore_phrases.engines import Engine, Phrases
from lmcore_phrases.features import FEATURE_SETS, Evidence, Feature
from lmcore_phrases.layout import MAX_ITEMS, MAX_SENTENCE

kernels = Kernels("lmcore_phrases.rule_kernels")


def whole_number(name: str, value: int, least: int, most: int) -> int:
    """A user's argument, checked. Values above `most` all mean the same, and become `most`."""
    if not hasattr(value, "__index__") or operator.index(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return min(operator.index(value), most)


class Settings:
    """The user's options for extraction, checked."""

    def __init__(self, samples: int, max_source: int, max_target: int, features: str) -> None:
        self.samples = whole_number("samples", samples, 0, MAX_ITEMS) or MAX_ITEMS
        self.max_source = whole_number("max_source", max_source, 0, MAX_SENTENCE) or MAX_SENTENCE
        self.max_target = whole_number("max_target", max_target, 0, MAX_SENTENCE) or MAX_SENTENCE
        if not isinstance(features, str) or features not in FEATURE_SETS:
            raise InputError(f"features must be {' or '.join(FEATURE_SETS)}, not {features!r}")
        self.features: tuple[Feature, ...] = FEATURE_SETS[features]


@dataclasses.dataclass(frozen=True)
class RuleTable:
    """`rule_kernels` draws `rules`, which are grouped by phrase."""

    positions: Array  # where the corpus has each phrase
    lengths: Array
    firsts: Array  # the first rule of each phrase, and one more
    rules: Array
    values: Array  # a row for each feature
    spans: Array  # of each sample
    rule_of: Array  # each sample's rule, or -1


def chunks(phrases: Phrases, settings: Settings, size: int) -> Iterator[Phrases]:
    """Runs of phrases with about `size` samples. A phrase is never divided."""
    samples = np.minimum(phrases.counts, settings.samples).astype(np.int64)
    chunk_of = (samples.cumsum() - samples) // size
    firsts = np.flatnonzero(np.diff(chunk_of, prepend=-1)).tolist()
    for first, last in itertools.pairwise([*firsts, len(samples)]):
        yield phrases.part(slice(first, last))


def extract_rules(
    corpus: Corpus, engine: Engine, phrases: Phrases, settings: Settings
) -> RuleTable:
    samples = np.minimum(phrases.counts, np.uint32(settings.samples))
    offsets = np.append(0, samples.cumsum(dtype=np.int64)).astype(np.uint32)
    spans = engine.spans(phrases, offsets, settings.max_target)
    rules, rule_of = _distinct_pairs(corpus, spans, phrases.lengths, offsets, int(samples.max()))
    positions = corpus.suffixes[phrases.lows]
    costs = _lexical_costs(corpus, positions, phrases.lengths, rules)

    phrase_of, counts = rules[:, 0].astype(np.intp), rules[:, 1].astype(np.float64)
    successes = np.bincount(phrase_of, counts, len(samples))
    evidence = Evidence(counts, successes[phrase_of], samples.astype(float)[phrase_of], *costs.T)
    values = np.array([feature.value(evidence) for feature in settings.features], np.float64)
    firsts = np.append(0, np.bincount(phrase_of, minlength=len(samples)).cumsum())
    return RuleTable(positions, phrases.lengths, firsts, rules, values, spans, rule_of)


def _distinct_pairs(
    corpus: Corpus, spans: Array, lengths: Array, offsets: Array, most_samples: int
) -> tuple[Array, Array]:
    table = np.empty(4 * most_samples, np.int32)
    rules, rule_of = np.empty((len(spans), 4), np.uint32), np.empty(len(spans), np.int32)
    made = kernels.count_pairs(corpus.target, spans, offsets, len(lengths), table, rule_of, rules)
    votes = np.zeros(len(spans), np.int32), np.zeros(made, np.int32)
    links = corpus.link_starts, corpus.links
    kernels.choose_alignments(
        *links, spans, lengths, offsets, len(lengths), rule_of, table, *votes, rules
    )
    return rules[:made], rule_of


def _lexical_costs(corpus: Corpus, positions: Array, lengths: Array, rules: Array) -> Array:
    bits = len(corpus.lexicon).bit_length() - 2
    tables = corpus.lexicon, bits, corpus.source_null_costs, corpus.target_null_costs
    least, costs = np.empty(lengths.max(), np.float32), np.empty((len(rules), 2))
    kernels.weigh(
        corpus.source, corpus.target, *tables, positions, lengths, rules, len(rules), least, costs
    )
    return costs
