"""The coarse pass: dense Viterbi inside and outside scores, sixteen spans at a time.

The spans of one width make a row for each symbol, with the batch's sentences interleaved:

    chart[rows[side, width] + symbol * stride + start * batch + sentence]

So for any pivot, the operands of sixteen neighbouring spans are neighbours too. They are copied to
where the rules can name them by constant offsets:

    scratch:  X of each symbol | Y of each symbol | each target's best so far | two spare vectors
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lmcore.kernel.ops import (
    F32,
    I32,
    I64,
    U32,
    call,
    i64,
    inline,
    kernel,
    load64,
    tail,
    trailing_zeros,
)
from lmcore.kernel.vectors import (
    Vector,
    bits_to_flags,
    flags_to_bits,
    larger,
    load,
    spread,
    store,
    where,
)
from lmcore_parser import layout as at
from lmcore_parser.chart import bits_between, part, span_number
from lmcore_parser.layout import INSIDE, LANES, LEFT, OUTSIDE, PARENT, RECORD, RIGHT, UNROLL

NOTHING = -math.inf


class Pass(NamedTuple):
    grammar: I32
    weights: F32
    compiled: I64
    sentences: I32
    rows: I64
    chart: F32
    x: F32
    y: F32
    best: F32
    symbols: int
    phrasal: int
    batch: int
    longest: int


@inline
def symbols_of(p: Pass, width: int) -> int:
    return p.symbols if width == 1 else p.phrasal


@inline
def columns_of(p: Pass, width: int) -> int:
    return (p.longest - width + 1) * p.batch


@inline
def row_of(p: Pass, side: int, width: int) -> tuple[int, int]:
    """Where the first symbol's row starts, and the stride to the next."""
    return p.rows[2 * width + side], (columns_of(p, width) + LANES - 1) & -LANES


@inline
def fetch(p: Pass, side: int, width: int, column: int, use: int, operands: F32) -> None:
    starts, uses = part(p.grammar, at.USE_STARTS), part(p.grammar, at.USES)
    start, stride = row_of(p, side, width)
    real = bits_to_flags(bits_between(-column, columns_of(p, width) - column))
    for place in range(starts[use], starts[use + 1]):
        symbol = i64(uses[place])
        scores = load(p.chart, start + symbol * stride + column)
        store(operands, symbol * LANES, where(real, scores, NOTHING))


@inline
def rule_score(operands: I32, weights: F32, x: F32, y: F32, rule: int) -> Vector:
    both = load64(operands, 2 * rule)
    return load(x, both & 0xFFFFFFFF) + load(y, both >> 32) + weights[rule]


@inline
def apply_rules(p: Pass, table: int, targets: int, x: F32, best: F32) -> None:
    if p.compiled[table]:
        call(p.compiled[table], (x, p.y, best, p.weights))
        return
    starts = tail(part(p.grammar, at.RULE_STARTS), table * p.symbols)
    operands, weights, y = part(p.grammar, at.OPERANDS), p.weights, p.y
    rule = i64(starts[0])
    for target in range(targets):
        end, score = starts[target + 1], load(best, target * LANES)
        while rule < end:
            first = rule_score(operands, weights, x, y, rule)
            first = larger(first, rule_score(operands, weights, x, y, rule + 1))
            second = rule_score(operands, weights, x, y, rule + 2)
            second = larger(second, rule_score(operands, weights, x, y, rule + 3))
            score = larger(score, larger(first, second))
            rule += UNROLL
        store(best, target * LANES, score)


@inline
def clear(scores: F32, count: int) -> None:
    for symbol in range(count):
        store(scores, symbol * LANES, NOTHING)


@inline
def apply_step(p: Pass, step: int, width: int, column: int) -> None:
    """Over every pivot; k is the width of the left child, or else of the sibling."""
    if step == PARENT:
        pivots = width - 1
    elif step == LEFT:
        pivots = p.longest - width - column // p.batch
    else:
        pivots = min(p.longest - width, (column + LANES - 1) // p.batch)
    for k in range(1, pivots + 1):
        if step == PARENT:
            left, right, x_width, y_width, x_shift, y_shift = k, width - k, k, width - k, 0, k
        elif step == LEFT:
            left, right, x_width, y_width, x_shift, y_shift = width, k, width + k, k, 0, width
        else:
            left, right, x_width, y_width, x_shift, y_shift = k, width, k, width + k, -k, -k
        table = 4 * step + 2 * (left == 1) + (right == 1)
        fetch(p, i64(step == LEFT), x_width, column + x_shift * p.batch, 2 * table, p.x)
        fetch(p, i64(step == RIGHT), y_width, column + y_shift * p.batch, 2 * table + 1, p.y)
        apply_rules(p, table, symbols_of(p, width), p.x, p.best)


@inline
def seed(p: Pass, words: I32, side: int, width: int, column: int) -> None:
    """Start the inside from the words' tags, and the outside from the root."""
    counts, starts = part(p.grammar, at.COUNTS), part(p.grammar, at.TAG_STARTS)
    for lane in range(LANES):
        start, sentence = divmod(column + lane, p.batch)
        length = p.sentences[RECORD * sentence + at.LENGTH]
        if side == OUTSIDE and start == 0 and width == length:
            p.best[counts[at.ROOT_SYMBOL] * LANES + lane] = 0
        if side == INSIDE and width == 1 and start < length:
            word = words[p.sentences[RECORD * sentence + at.FIRST_WORD] + start]
            for entry in range(starts[word], starts[word + 1]):
                tag = part(p.grammar, at.TAGS)[entry]
                p.best[tag * LANES + lane] = p.weights[counts[at.RULES] + entry]


@inline
def close(p: Pass, side: int, width: int, column: int) -> None:
    """Take the unary step, into X and into the chart."""
    count = symbols_of(p, width)
    clear(p.x, count)
    store(p.y, 0, 0.0)
    apply_rules(p, at.UNARY_TABLES + 2 * side + (width == 1), count, p.best, p.x)
    start, stride = row_of(p, side, width)
    for symbol in range(count):
        store(p.chart, start + symbol * stride + column, load(p.x, symbol * LANES))


@inline
def prune(
    p: Pass,
    width: int,
    column: int,
    beam: float,
    keep: U32,
    keep_words: int,
    peaks: F32,
    spans: I64,
) -> None:
    """Mark the tiles of each symbol within the beam, and note the best scores of those."""
    spare, root = tail(p.best, p.symbols * LANES), part(p.grammar, at.COUNTS)[at.ROOT_SYMBOL]
    for lane in range(LANES):
        start, sentence = divmod(column + lane, p.batch)
        length = i64(p.sentences[RECORD * sentence + at.LENGTH])
        spans[lane], spare[lane] = -1, math.inf
        if start + width <= length and root < symbols_of(p, length):
            row, stride = row_of(p, INSIDE, length)
            if p.chart[row + root * stride + sentence] > NOTHING:
                spare[lane] = p.chart[row + root * stride + sentence]
                first = p.sentences[RECORD * sentence + at.FIRST_SPAN]
                spans[lane] = first + span_number(start, start + width)
    least = load(spare, 0) - beam
    ranges, (row, stride) = part(p.grammar, at.TILE_RANGES), row_of(p, INSIDE, width)
    inside_peak = outside_peak = spread(NOTHING)
    for symbol in range(symbols_of(p, width)):
        inside, outside = load(p.chart, row + symbol * stride + column), load(p.x, symbol * LANES)
        kept = inside + outside >= least
        inside_peak = where(kept, larger(inside_peak, inside), inside_peak)
        outside_peak = where(kept, larger(outside_peak, outside), outside_peak)
        lanes = flags_to_bits(kept)
        while lanes:
            for tile in range(ranges[2 * symbol], ranges[2 * symbol + 1]):
                keep[spans[trailing_zeros(lanes)] * keep_words + (tile >> 5)] |= 1 << (tile & 31)
            lanes &= lanes - 1
    store(spare, 0, inside_peak)
    store(spare, LANES, outside_peak)
    for lane in range(LANES):
        if spans[lane] >= 0:
            peaks[2 * spans[lane] + INSIDE] = spare[lane]
            peaks[2 * spans[lane] + OUTSIDE] = spare[LANES + lane]


@kernel
def coarse_pass(
    grammar: I32,
    weights: F32,
    compiled: I64,
    sentences: I32,
    words: I32,
    batch: int,
    longest: int,
    rows: I64,
    beam: float,
    keep_words: int,
    chart: F32,
    scratch: F32,
    spans: I64,
    keep: U32,
    peaks: F32,
) -> None:
    counts = part(grammar, at.COUNTS)
    symbols, phrasal = i64(counts[at.SYMBOLS]), i64(counts[at.PHRASAL])
    y, best = tail(scratch, symbols * LANES), tail(scratch, 2 * symbols * LANES)
    p = Pass(
        grammar,
        weights,
        compiled,
        sentences,
        rows,
        chart,
        scratch,
        y,
        best,
        symbols,
        phrasal,
        batch,
        longest,
    )
    for turn in range(2 * longest):
        side = turn // longest
        width = turn + 1 if side == INSIDE else 2 * longest - turn
        for column in range(0, columns_of(p, width), LANES):
            clear(best, symbols)
            if width == 1 or (side == OUTSIDE and column < batch):
                seed(p, words, side, width, column)
            for step in range(side, 2 * side + 1):
                apply_step(p, step, width, column)
            close(p, side, width, column)
            if side == OUTSIDE:
                prune(p, width, column, beam, keep, keep_words, peaks, spans)
