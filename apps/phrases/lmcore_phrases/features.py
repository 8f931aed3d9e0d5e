"""The features of a rule: cdec's seven, and the five of He, Lin and Lopez."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array


class Evidence(NamedTuple):
    """A number for each rule."""

    pair: Array  # samples that gave this pair
    successes: Array  # samples of its source phrase that gave any pair
    samples: Array
    source_cost: Array  # over its source words, the sum of -log10 of the best p(f|e)
    target_cost: Array


class Feature(NamedTuple):
    name: str
    value: Callable[[Evidence], Array]
    is_probability: bool = False  # it may be tiny, so it is printed with more decimals


FEATURE_SETS = {
    "cdec": (
        Feature("EgivenFCoherent", lambda e: np.log10(e.samples / e.pair)),
        Feature("SampleCountF", lambda e: np.log10(1 + e.samples)),
        Feature("CountEF", lambda e: np.log10(1 + e.pair)),
        Feature("MaxLexFgivenE", lambda e: e.source_cost),
        Feature("MaxLexEgivenF", lambda e: e.target_cost),
        Feature("IsSingletonF", lambda e: e.successes == 1),
        Feature("IsSingletonFE", lambda e: e.pair == 1),
    ),
    "paper": (
        Feature("PairCount", lambda e: e.pair),
        Feature("EgivenF", lambda e: e.pair / e.successes, is_probability=True),
        Feature("LogLexFgivenE", lambda e: 0 - e.source_cost),
        Feature("LogLexEgivenF", lambda e: 0 - e.target_cost),
        Feature("Coherence", lambda e: e.successes / e.samples, is_probability=True),
    ),
}
