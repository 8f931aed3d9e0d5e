"""From the pruning masks to the labelled work queues, and to the scales of section 9.2.

QUEUES  width, tile -> where its queue starts in ITEMS; so one width's queues are one run
"""

from __future__ import annotations

import math

from lmcore.kernel.ops import F32, I32, I64, U32, count_ones, i64, inline, kernel, trailing_zeros
from lmcore_parser import layout as at
from lmcore_parser.chart import count_of, link_row, part, record_of, sentence_of, span_number
from lmcore_parser.layout import INSIDE, OUTSIDE, RECORD

BITS_A_NAT = 1 / math.log(2)


@kernel
def keep_possible(
    grammar: I32, sentences: I32, words: I32, batch: int, possible: U32, keep_words: int, keep: U32
) -> None:
    """The masks of an unpruned parse."""
    starts, entries = part(grammar, at.ENTRY_STARTS), part(grammar, at.ENTRIES)
    for number in range(batch):
        length, first_word, first_span, _ = record_of(sentences, number)
        for j in range(1, length + 1):
            for i in range(j):
                mask = (first_span + span_number(i, j)) * keep_words
                for word in range(keep_words):
                    keep[mask + word] = possible[(j - i > 1) * keep_words + word]
            mask, word = (
                (first_span + span_number(j - 1, j)) * keep_words,
                words[first_word + j - 1],
            )
            for entry in range(starts[word], starts[word + 1]):
                keep[mask + (entries[2 * entry] >> 5)] |= 1 << (entries[2 * entry] & 31)


@kernel
def rank(keep: U32, size: int, ranks: I32) -> int:
    slots = 0
    for word in range(size):
        ranks[word] = slots
        slots += count_ones(i64(keep[word]))
    ranks[size] = slots
    return slots


@inline
def visit_items(plan: I32, tiles: int, links: I64, placing: bool) -> None:
    """Count each queue's items; or, given where each queue ends, fill it from the back."""
    keep, queues, items = part(plan, at.KEEP), part(plan, at.QUEUES), part(plan, at.ITEMS)
    keep_words = count_of(plan, at.KEEP_WORDS)
    for number in range(count_of(plan, at.BATCH)):
        s = sentence_of(plan, number)
        for j in range(1, s.length + 1):
            for i in range(j):
                for word in range(keep_words):
                    bits = keep[(s.first_span + span_number(i, j)) * keep_words + word] & 0xFFFFFFFF
                    while bits:
                        tile = 32 * word + trailing_zeros(bits)
                        bits &= bits - 1
                        queue = (j - i - 1) * tiles + tile
                        queues[queue] += -1 if placing else 1
                        if placing:
                            item = RECORD * queues[queue]
                            items[item], items[item + 1] = number, i
                            items[item + 2], items[item + 3] = j, tile
                            links[link_row(s, tiles, j >> 6, i) + tile] |= 1 << (j & 63)
                            links[link_row(s, tiles, i >> 6, j) + tile] |= 1 << (i & 63)


@kernel
def enqueue(plan: I32, tiles: int, links: I64) -> None:
    queues = part(plan, at.QUEUES)
    visit_items(plan, tiles, links, False)
    for queue in range(count_of(plan, at.LONGEST) * tiles):
        queues[queue + 1] += queues[queue]
    visit_items(plan, tiles, links, True)


@kernel
def preset_scales(plan: I32, peaks: F32, word_totals: F32, drift: F32, scales: I32) -> None:
    """A span's scales are its best coarse scores, shifted so that each word's tags sum to 1."""
    ranks, words = part(plan, at.RANKS), part(plan, at.WORDS)
    keep_words, slots = count_of(plan, at.KEEP_WORDS), count_of(plan, at.SLOTS)
    for number in range(count_of(plan, at.BATCH)):
        s = sentence_of(plan, number)
        drift[0] = 0
        for i in range(s.length):
            peak = peaks[2 * (s.first_span + span_number(i, i + 1)) + INSIDE]
            drift[i + 1] = drift[i] + word_totals[words[s.first_word + i]] - peak
        for j in range(1, s.length + 1):
            for i in range(j):
                span, within = s.first_span + span_number(i, j), drift[j] - drift[i]
                inside = peaks[2 * span + INSIDE] + within
                outside = peaks[2 * span + OUTSIDE] + drift[s.length] - within
                for slot in range(ranks[span * keep_words], ranks[(span + 1) * keep_words]):
                    scales[slot] = scales[slots + slot] = power_of(inside)
                    scales[2 * slots + slot] = scales[3 * slots + slot] = power_of(outside)


@inline
def power_of(nats: float) -> int:
    return int(nats * BITS_A_NAT) if abs(nats) < 1e7 else 0
