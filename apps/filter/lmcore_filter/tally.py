"""Counts that add up over chunks and shards."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from lmcore.arrays import Array

BINS_PER_DECADE = 20


@dataclass
class Tally:
    """It is JSON as it stands, so a histogram's keys are the bins' numbers as text."""

    files: int = 0
    reused_files: int = 0
    documents: int = 0
    kept: int = 0
    below: int = 0
    above: int = 0
    bad: int = 0
    replaced: int = 0  # kept records that had a perplexity already
    words: int = 0
    unknown_words: int = 0
    histogram: dict[str, int] = field(default_factory=dict)
    kept_histogram: dict[str, int] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)  # the first of each kind

    def add(self, other: Tally) -> None:
        for name in (f.name for f in fields(self) if f.type == "int"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        pairs = (self.histogram, other.histogram), (self.kept_histogram, other.kept_histogram)
        for mine, theirs in pairs:
            for key, count in theirs.items():
                mine[key] = mine.get(key, 0) + count
        self.notes = other.notes | self.notes


def histogram_of(scores: Array) -> dict[str, int]:
    """Bin b starts at 10 ** (b / BINS_PER_DECADE); bin 0 also takes what is below 1."""
    counts = np.bincount((np.log10(np.maximum(scores, 1)) * BINS_PER_DECADE).astype(np.int64))
    used = np.flatnonzero(counts)
    return dict(zip(map(str, used.tolist()), counts[used].tolist(), strict=True))
