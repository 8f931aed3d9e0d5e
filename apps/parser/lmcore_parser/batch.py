"""A batch of sentences, and the plan of its fine pass."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore_parser import layout as at
from lmcore_parser.grammar import Grammar
from lmcore_parser.signatures import look_up
from lmcore_parser.tables import Fine, Tables, packed, part

kernels = Kernels("lmcore_parser.plan_kernels")


def spans_of(length: int) -> int:
    return length * (length + 1) // 2


class Batch:
    def __init__(self, sentences: Sequence[Sequence[bytes]]) -> None:
        self.sentences = sentences
        self.size, self.longest = len(sentences), max(map(len, sentences))
        records, words, self.spans, self.links = [], 0, 0, 0
        for length in map(len, sentences):
            records.append((length, words, self.spans, self.links))
            words += length
            self.spans += spans_of(length)
            self.links += (length + 1) * (length // 64 + 1)
        self.records = np.array(records, np.int32)

    def words_in(self, grammar: Grammar) -> Array:
        each = (look_up(sentence, grammar.word_ids) for sentence in self.sentences)
        return np.fromiter(itertools.chain.from_iterable(each), np.int32)

    def columns(self, width: int) -> int:
        """The length of a row of the coarse chart."""
        return -(-(self.longest - width + 1) * self.size // at.LANES) * at.LANES

    def coarse_rows(self, coarse: Tables) -> Array:
        """Where the coarse chart's rows of each width and side start; last, the chart's size."""
        counts = part(coarse.index, at.COUNTS).tolist()
        sizes = [0, 0]
        for width in range(1, self.longest + 1):
            sizes += [counts[at.SYMBOLS if width == 1 else at.PHRASAL] * self.columns(width)] * 2
        # A vector may be loaded from just before the first row, or from the end of the last.
        return np.cumsum([at.LANES, *sizes, at.LANES], dtype=np.int64)


class Masks(NamedTuple):
    keep: Array  # uint32: span -> bits of tiles
    peaks: Array | None  # float32: span -> the best coarse inside and outside of what is kept


class Plan(NamedTuple):
    packed: Array
    links: Array
    scales: Array
    slots: int
    mode: int

    @property
    def vectors(self) -> int:
        return self.slots * (2 if self.mode == at.VITERBI else 4)


def unpruned(batch: Batch, words: Array, fine: Fine, tables: Tables) -> Masks:
    keep = np.empty(batch.spans * fine.keep_words, np.uint32)
    kernels.keep_possible(
        tables.index, batch.records, words, batch.size, fine.possible, fine.keep_words, keep
    )
    return Masks(keep, None)


def plan_of(batch: Batch, words: Array, fine: Fine, masks: Masks, mode: int) -> Plan:
    ranks = np.empty(len(masks.keep) + 1, np.int32)
    slots = kernels.rank(masks.keep, len(masks.keep), ranks)
    counts = [batch.size, batch.longest, slots, fine.keep_words]
    queues = np.zeros(batch.longest * fine.tiles + 1, np.int32)
    items = np.empty(at.RECORD * slots, np.int32)
    plan = packed([counts, batch.records, words, masks.keep, ranks, queues, items])
    links = np.zeros(batch.links * fine.tiles, np.int64)
    kernels.enqueue(plan, fine.tiles, links)
    scales = np.zeros(0 if mode == at.VITERBI else 4 * slots, np.int32)
    if mode == at.PRESET:
        drift = np.empty(batch.longest + 1, np.float32)
        kernels.preset_scales(plan, masks.peaks, fine.word_totals, drift, scales)
    return Plan(plan, links, scales, slots, mode)
