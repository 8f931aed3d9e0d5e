"""Find the phrases of query sentences in the corpus.

1. From each query position, a binary search among the suffixes of its word finds the longest
   match. Phrases are so short that LCP arrays would only replace one cache miss with another.
2. For each length up to that, steps that double outwards find both ends of the phrase's range. A
   range and a length identify a phrase, so each distinct one of a batch is extracted once.
3. The paper's Algorithm 2 projects each sample onto the target and back. Its fields have 16 bits
   here, not 8, which allows sentences of over 255 words.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore_phrases.engines import Engine, Phrases
from lmcore_phrases.layout import GAP

MAX_MATCHED = 1 << 28  # words in all the phrases that a batch has in common with the corpus


class Batch(NamedTuple):
    """The distinct phrases of some sentences, in order of first appearance, and who has which."""

    phrases: Phrases
    mentions: Array  # the number of the phrase, for every start and length that matches
    offsets: Array  # where each sentence's mentions start

    def sentences(self) -> Iterator[list[int]]:
        """The distinct phrases of each sentence."""
        mentions, offsets = self.mentions.tolist(), self.offsets.tolist()
        for first, last in itertools.pairwise(offsets):
            yield list(dict.fromkeys(mentions[first:last]))


def find_phrases(engine: Engine, words: Array, offsets: Array, max_length: int) -> Batch:
    """Sentence s is `words[offsets[s]:offsets[s + 1]]`, in which an unknown word is a GAP."""
    query = np.insert(words, offsets[1:], GAP)
    longest, witnesses = engine.longest(query, len(query), max_length).T
    if (matched := int((longest * (longest.astype(np.int64) + 1)).sum()) // 2) > MAX_MATCHED:
        raise InputError(
            f"the phrases of one batch of queries have {matched:,} words in all, and the limit is "
            f"{MAX_MATCHED:,}; lower --max-source, or split the longest lines"
        )
    starts = np.append(0, longest.cumsum(dtype=np.int64))
    lengths = np.arange(1, starts[-1] + 1, dtype=np.int64) - starts[:-1].repeat(longest)
    found = _bounded(engine, witnesses.repeat(longest), lengths.astype(np.uint32))
    _, firsts, numbers = np.unique(found.identities(), return_index=True, return_inverse=True)
    is_first = np.zeros(len(lengths), bool)
    is_first[firsts] = True
    mentions = (is_first.cumsum(dtype=np.int64) - 1)[firsts][numbers]
    return Batch(found.part(is_first), mentions, starts[offsets + np.arange(len(offsets))])


def find_phrase(engine: Engine, words: Array) -> Phrases | None:
    """The phrase that is all of `words`, if the corpus has it."""
    length, witness = engine.longest(np.append(words, np.uint32(GAP)), 1, len(words)).T.copy()
    return _bounded(engine, witness, length) if length[0] == len(words) > 0 else None


def _bounded(engine: Engine, witnesses: Array, lengths: Array) -> Phrases:
    lows, highs = engine.bounds(witnesses, lengths).T
    return Phrases(lows.copy(), highs - lows, lengths)
