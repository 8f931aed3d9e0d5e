"""Read trees from a filled chart. Every device's chart comes here, so all break ties alike.

A tree is a list of nodes (label, i, j), parents before children.
"""

from __future__ import annotations

import math

from lmcore.kernel.ops import F32, F64, I32, I64, f64, i64, inline, kernel, trailing_zeros
from lmcore_parser import layout as at
from lmcore_parser.chart import (
    Chart,
    Sentence,
    bits_between,
    count_of,
    is_kept,
    link_row,
    members,
    open_chart,
    part,
    sentence_of,
    slot_of,
    span_number,
)
from lmcore_parser.layout import LANES, PARENT, UNARY

LN_2 = math.log(2)
TOLERANCE = 1e-3  # on the sum of a word's tag marginals, past which scaling has failed


@inline
def push(triples: I32, count: int, first: int, i: int, j: int) -> int:
    triples[3 * count], triples[3 * count + 1], triples[3 * count + 2] = first, i, j
    return count + 1


@inline
def pop(triples: I32, count: int) -> tuple[int, int, int, int]:
    last = 3 * count - 3
    return count - 1, i64(triples[last]), i64(triples[last + 1]), i64(triples[last + 2])


@inline
def unary_child(c: Chart, span: int, symbol: int) -> int:
    """The first symbol, as 16 * tile + lane, from which a unary step gives this one's score."""
    tile, lane = divmod(symbol, LANES)
    wanted = c.values[(c.slots + slot_of(c, span, tile)) * LANES + lane]
    cluster = UNARY * c.tiles + tile
    for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
        child = i64(c.groups[2 * group])
        if is_kept(c, span, child):
            x = slot_of(c, span, child) * LANES
            for row in range(*members(c.blocks, c.groups[2 * group + 1])):
                if c.values[x + c.picks[row]] + c.weights[row * LANES + lane] == wanted:
                    return child * LANES + c.picks[row]
    return -1


@inline
def binary_children(c: Chart, s: Sentence, i: int, j: int, symbol: int) -> tuple[int, int, int]:
    """The first left child, right child and split that give this symbol's score."""
    tile, lane = divmod(symbol, LANES)
    wanted = c.values[slot_of(c, s.first_span + span_number(i, j), tile) * LANES + lane]
    cluster = PARENT * c.tiles + tile
    for group in range(c.clusters[cluster], c.clusters[cluster + 1]):
        for block in range(*members(c.groups, group)):
            left, right = i64(c.groups[2 * group]), i64(c.blocks[2 * block])
            for window in range(i >> 6, (j + 63) >> 6):
                bits = c.links[link_row(s, c.tiles, window, i) + left]
                bits &= c.links[link_row(s, c.tiles, window, j) + right]
                bits &= bits_between(i + 1 - 64 * window, j - 64 * window)
                while bits:
                    k = 64 * window + trailing_zeros(bits)
                    bits &= bits - 1
                    x = (c.slots + slot_of(c, s.first_span + span_number(i, k), left)) * LANES
                    y = (c.slots + slot_of(c, s.first_span + span_number(k, j), right)) * LANES
                    for row in range(*members(c.blocks, block)):
                        x_lane, y_lane = c.picks[row] & (LANES - 1), c.picks[row] // LANES
                        pair = c.values[x + x_lane] + c.values[y + y_lane]
                        if pair + c.weights[row * LANES + lane] == wanted:
                            return left * LANES + x_lane, right * LANES + y_lane, k
    return -1, -1, -1


@inline
def root_vector(c: Chart, grammar: I32, s: Sentence) -> int:
    """The inside of the whole sentence, or -1 if it was pruned."""
    span, tile = s.first_span + span_number(0, s.length), count_of(grammar, at.ROOT_TILE)
    return c.slots + slot_of(c, span, tile) if is_kept(c, span, tile) else -1


@kernel
def best_derivation(
    grammar: I32,
    weights: F32,
    plan: I32,
    links: I64,
    values: F32,
    scales: I32,
    number: int,
    pending: I32,
    nodes: I32,
    score: F64,
) -> int:
    """Returns the number of nodes; 0 if there is no parse."""
    c, s = open_chart(grammar, weights, plan, links, values, scales), sentence_of(plan, number)
    labels, root = part(grammar, at.LABELS), root_vector(c, grammar, s)
    if root < 0 or values[root * LANES] == -math.inf:
        return 0
    score[0] = values[root * LANES]
    count, waiting = 0, push(pending, 0, count_of(grammar, at.ROOT_TILE) * LANES, 0, s.length)
    while waiting:
        waiting, top, i, j = pop(pending, waiting)
        bottom = unary_child(c, s.first_span + span_number(i, j), top)
        if bottom < 0:
            return 0
        count = push(nodes, count, labels[top // LANES], i, j)
        if bottom != top:
            count = push(nodes, count, labels[bottom // LANES], i, j)
        if j - i > 1:
            left, right, k = binary_children(c, s, i, j, bottom)
            if k < 0:
                return 0
            waiting = push(pending, push(pending, waiting, right, k, j), left, i, k)
    return count


@inline
def mass(c: Chart, inside: int, outside: int, factors: F32, first: int, size: int) -> float:
    total = 0.0
    for lane in range(size):
        both = f64(c.values[inside * LANES + lane]) * c.values[outside * LANES + lane]
        total += both * (factors[first + lane] if first >= 0 else 1.0)
    return total


@inline
def share(c: Chart, inside: int, outside: int, root: int, amount: float) -> float:
    power = c.scales[inside] + c.scales[outside] - c.scales[root]
    return amount * math.exp(min(power, 999) * LN_2) / c.values[root * LANES]


@kernel
def posteriors(
    grammar: I32,
    weights: F32,
    plan: I32,
    links: I64,
    values: F32,
    scales: I32,
    number: int,
    identities: F32,
    found: F32,
) -> float:
    """Returns ln p of the sentence; -inf if it has no parse or a sum left the range of a float.

    A slot gets three probabilities in `found`: that its tile stands below the span's unary step,
    that it stands above another symbol, and that it stands alone.
    """
    c, s = open_chart(grammar, weights, plan, links, values, scales), sentence_of(plan, number)
    sizes, root = part(grammar, at.SIZES), root_vector(c, grammar, s)
    if root < 0 or not 0 < values[root * LANES] < math.inf:
        return -math.inf
    for j in range(1, s.length + 1):
        for i in range(j):
            span, total = s.first_span + span_number(i, j), 0.0
            for word in range(c.keep_words):
                bits = c.keep[span * c.keep_words + word] & 0xFFFFFFFF
                while bits:
                    tile = 32 * word + trailing_zeros(bits)
                    bits &= bits - 1
                    slot = slot_of(c, span, tile)
                    for kind in range(3):
                        inside = slot + c.slots * (kind == 1)
                        outside = slot + c.slots * (2 + (kind == 0))
                        first = tile * LANES if kind == 2 else -1
                        amount = mass(c, inside, outside, identities, first, sizes[tile])
                        found[3 * slot + kind] = share(c, inside, outside, root, amount)
                    found[3 * slot + 1] = max(found[3 * slot + 1] - found[3 * slot + 2], 0)
                    total += found[3 * slot] + 0 * found[3 * slot + 1]  # so that NaN shows
            if not (1 - TOLERANCE if j - i == 1 else 0) <= total <= 1 + TOLERANCE:
                return -math.inf
    return math.log(f64(values[root * LANES])) + scales[root] * LN_2


@inline
def likeliest(plan: I32, labels: I32, span: int, found: F32, kind: int) -> tuple[int, float, float]:
    """The label with most of one kind of probability, how much it has, and how much all have."""
    keep, keep_words = part(plan, at.KEEP), count_of(plan, at.KEEP_WORDS)
    slot = i64(part(plan, at.RANKS)[span * keep_words])
    best = label = -1
    most = running = total = 0.0
    for word in range(keep_words):
        bits = keep[span * keep_words + word] & 0xFFFFFFFF
        while bits:
            current = i64(labels[32 * word + trailing_zeros(bits)])
            running = (running if current == label else 0.0) + found[3 * slot + kind]
            total += found[3 * slot + kind]
            if running > most:
                best, most = current, running
            label, slot, bits = current, slot + 1, bits & (bits - 1)
    return best, most, total


@kernel
def max_recall(
    grammar: I32,
    plan: I32,
    number: int,
    found: F32,
    recall: F64,
    choices: I32,
    pending: I32,
    nodes: I32,
) -> int:
    """Goodman's tree, with the most symbols expected to be right. Returns the number of nodes."""
    s, labels = sentence_of(plan, number), part(grammar, at.LABELS)
    root = i64(labels[count_of(grammar, at.ROOT_TILE)])
    for width in range(1, s.length + 1):
        for i in range(s.length - width + 1):
            j, span = i + width, span_number(i, i + width)
            lower, gain, _ = likeliest(plan, labels, s.first_span + span, found, 0)
            upper, more, _ = likeliest(plan, labels, s.first_span + span, found, 1)
            if width == s.length:
                upper = root
            elif more <= likeliest(plan, labels, s.first_span + span, found, 2)[2]:
                upper, more = -1, 0.0
            best, split = 0.0, i + 1
            for k in range(i + 1, j):
                both = recall[span_number(i, k)] + recall[span_number(k, j)]
                if both > best:
                    best, split = both, k
            recall[span] = gain + more + best
            push(choices, span, split, -1 if upper == lower else upper, lower)
    count, waiting = 0, push(pending, 0, 0, 0, s.length)
    while waiting:
        waiting, _, i, j = pop(pending, waiting)
        _, split, upper, lower = pop(choices, span_number(i, j) + 1)
        for label in (upper, lower):
            if label >= 0:
                count = push(nodes, count, label, i, j)
        if j - i > 1:
            waiting = push(pending, push(pending, waiting, 0, split, j), 0, i, split)
    return count
