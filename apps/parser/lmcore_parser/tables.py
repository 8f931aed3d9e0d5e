"""Turn a grammar into the tables that the coarse pass and the fine pass read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmcore.arrays import Array, aligned_zeros
from lmcore.errors import InputError, shown
from lmcore.lazy import cached_property
from lmcore_parser.grammar import Grammar, Rules
from lmcore_parser.layout import (
    INSIDE,
    LANES,
    LEFT,
    OUTSIDE,
    PARENT,
    RIGHT,
    STEPS,
    UNARY,
    UNARY_TABLES,
    UNROLL,
)

# Which of a rule's symbols are the target, X and Y of each step.
_TURNS = {
    PARENT: [0, 1, 2],
    LEFT: [1, 0, 2],
    RIGHT: [2, 1, 0],
    UNARY + INSIDE: [0, 1, 2],
    UNARY + OUTSIDE: [1, 0, 2],
}


class Tables(NamedTuple):
    index: Array  # type: ignore[assignment]  # int32, packed
    weights: Array  # float32: the rules', then the lexicon's


def packed(parts: Sequence[ArrayLike]) -> Array:
    flat = [np.ravel(part) for part in parts]
    starts = list(itertools.accumulate(map(len, flat), initial=len(flat) + 1))
    return np.concatenate([starts, *flat], dtype=np.int32, casting="unsafe")


def part(array: Array, number: int) -> Array:
    return array[array[number] : array[number + 1]]


def _turned(rules: Rules, step: int) -> Array:
    """The target, X and Y of each rule. A unary rule's Y is 0."""
    return np.pad(rules.symbols, [(0, 0), (0, 3 - rules.symbols.shape[1])])[:, _TURNS[step]]


def _spaced(keys: Array, multiple: int) -> tuple[Array, int]:
    """Places for sorted keys where each run is padded to a multiple; and the room they take."""
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    room = -(-counts // multiple) * multiple
    shifts = np.repeat(np.cumsum(room) - room - firsts, counts)
    return np.arange(len(keys)) + shifts, int(room.sum())


class Fine:
    """Rules clustered by the tile of their target.

    CLUSTERS  step, target tile -> its groups
    GROUPS    (X tile, first block)
    BLOCKS    (Y tile, first row): an even number of rows
    PICKS     row -> 16 * Y's substate + X's substate
    weights   row -> a weight for each of the target's 16 substates
    ENTRIES   (tile, power of two): a word's row, which comes after the ROWS of the rules
    """

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        substates = np.arange(len(grammar.label_of)) - grammar.first_symbols[grammar.label_of]
        self._lane = substates % LANES
        self._tile = np.cumsum(self._lane == 0) - 1
        self.labels = grammar.label_of[self._lane == 0]  # of each tile
        self.tiles = len(self.labels)
        self.keep_words = -(-self.tiles // 32)

    @cached_property
    def logs(self) -> Tables:
        index, rows, _ = self._build(steps=(PARENT, UNARY + INSIDE))
        with np.errstate(divide="ignore"):
            return Tables(index, _aligned(np.log(rows)))

    @cached_property
    def probabilities(self) -> Tables:
        index, rows, powers = self._build(steps=range(STEPS))
        emissions = rows[len(rows) - len(powers) :]
        np.ldexp(emissions, -powers[:, None], out=emissions)
        return Tables(index, _aligned(rows))

    @cached_property
    def identities(self) -> Array:
        """The weight of each symbol's unary rule to itself, a row a tile."""
        unary = self.grammar.unary
        symbols, weights = unary.where(unary.symbols[:, 0] == unary.symbols[:, 1])
        rows = np.zeros((self.tiles, LANES), np.float32)
        rows[self._tile[symbols[:, 0]], self._lane[symbols[:, 0]]] = weights
        return rows

    @cached_property
    def word_totals(self) -> Array:
        """For each word, the logarithm of the sum of its weights."""
        symbols, weights = self.grammar.lexicon
        totals = np.bincount(symbols[:, 1], weights, len(self.grammar.words) + 1)
        return np.log(np.maximum(totals, math.ulp(0))).astype(np.float32)

    @cached_property
    def possible(self) -> Array:
        """Bits of the tiles that can stand over a word's tag; then of those that can span more."""
        parents, children = self.grammar.unary.symbols.T
        flags = np.zeros((2, 32 * self.keep_words), bool)
        flags[0, self._tile[parents[parents != children]]] = True
        flags[1, self._tile[self.grammar.phrasal()]] = True
        return np.packbits(flags, bitorder="little").view(np.uint32)

    def _build(self, steps: Sequence[int]) -> tuple[Array, Array, Array]:
        grammar, tiles = self.grammar, self.tiles
        kinds = [grammar.binary if step < UNARY else grammar.unary for step in steps]
        target, x, y = np.concatenate(list(map(_turned, kinds, steps))).T
        step = np.repeat(steps, [len(rules.weights) for rules in kinds])
        cluster = step * tiles + self._tile[target]
        block = (cluster * tiles + self._tile[x]) * tiles + self._tile[y]
        pick = self._lane[y] * LANES + self._lane[x]
        row_keys, row_of = np.unique(block * LANES**2 + pick, return_inverse=True)
        places, rows = _spaced(row_keys // LANES**2, 2)
        block_keys, first_rows = np.unique(row_keys // LANES**2, return_index=True)
        group_keys, first_blocks = np.unique(block_keys // tiles, return_index=True)
        picks = np.zeros(rows, np.int32)
        picks[places] = row_keys % LANES**2

        tags, words = grammar.lexicon.symbols.T
        entry_keys, entry_of = np.unique(words * tiles + self._tile[tags], return_inverse=True)
        weights = np.zeros((rows + len(entry_keys), LANES))
        weights[places[row_of], self._lane[target]] = np.concatenate([r.weights for r in kinds])
        weights[rows + entry_of, self._lane[tags]] = grammar.lexicon.weights
        powers = np.frexp(weights[rows:].max(axis=1))[1]
        parts: list[ArrayLike] = [
            [tiles, self._tile[grammar.root], rows],
            np.searchsorted(group_keys // tiles, np.arange(STEPS * tiles + 1)),
            np.append(np.column_stack([group_keys % tiles, first_blocks]), [0, len(block_keys)]),
            np.append(np.column_stack([block_keys % tiles, places[first_rows]]), [0, rows]),
            picks,
            np.searchsorted(entry_keys // tiles, np.arange(len(grammar.words) + 2)),
            np.column_stack([entry_keys % tiles, powers]),
            np.bincount(self._tile),
            self.labels,
        ]
        return packed(parts), weights, powers


def _aligned(weights: Array) -> Array:
    array = aligned_zeros(weights.size, np.float32)
    array[:] = weights.ravel()
    return array


def coarse_tables(grammar: Grammar, fine: Fine) -> Tables:
    """Rules listed by target, in a table for each step and for which children are single words.

    Symbols are renumbered so that the phrasal ones, which alone have wider spans, come first.

    RULE_STARTS  table, target -> its rules
    OPERANDS     rule -> (16 * X, 16 * Y)
    TAG_STARTS   word -> its TAGS, whose weights come after those of the RULES
    TILE_RANGES  symbol -> the first tile of its label in the fine grammar, and the end
    USE_STARTS   table, X or Y -> the symbols in USES that its rules read
    """
    is_phrasal = grammar.phrasal()
    order = np.argsort(~is_phrasal, kind="stable")
    number, count = np.argsort(order), len(order)

    can_span, (_, left, right) = (is_phrasal, grammar.lexical()), grammar.binary.symbols.T
    parents, children = grammar.unary.symbols.T
    tables = []
    for step, left_is_word, right_is_word in itertools.product(range(UNARY), (0, 1), (0, 1)):
        fitting = can_span[left_is_word][left] & can_span[right_is_word][right]
        tables.append((step, grammar.binary.where(fitting)))
    assert len(tables) == UNARY_TABLES
    for side in INSIDE, OUTSIDE:
        for able in can_span:
            fitting = able[parents] & able[children]
            tables.append((UNARY + side, grammar.unary.where(fitting)))
    turned = [_turned(Rules(number[rules.symbols], rules.weights), step) for step, rules in tables]
    keys = np.concatenate([table * count + some[:, 0] for table, some in enumerate(turned)])
    by_target = np.argsort(keys, kind="stable")
    keys = keys[by_target]
    places, size = _spaced(keys, UNROLL)
    operands, weights = np.zeros((size, 2), np.int32), np.zeros(size)
    operands[places] = LANES * np.concatenate(turned)[by_target, 1:]
    uses = [np.unique(operand) for some in turned for operand in some.T[1:]]
    weights[places] = np.concatenate([rules.weights for _, rules in tables])[by_target]

    tags, words = grammar.lexicon.symbols.T
    parts: list[ArrayLike] = [
        [count, is_phrasal.sum(), number[grammar.root], size],
        np.append(places, size)[np.searchsorted(keys, np.arange(len(tables) * count + 1))],
        operands,
        np.searchsorted(words, np.arange(len(grammar.words) + 2)),
        number[tags],
        _tile_ranges(grammar, fine)[grammar.label_of[order]],
        np.cumsum([0, *map(len, uses)]),
        np.concatenate(uses),
    ]
    with np.errstate(divide="ignore"):
        return Tables(packed(parts), _aligned(np.log(np.append(weights, grammar.lexicon.weights))))


def _tile_ranges(coarse: Grammar, fine: Fine) -> Array:
    numbers = {label: number for number, label in enumerate(fine.grammar.labels)}
    if missing := sorted(numbers.keys() - set(coarse.labels)):
        raise InputError(
            f"the coarse grammar has no label {shown(missing[0])}, which the fine one has; give "
            "one from the same treebank, or none to have it derived"
        )
    labels = np.array([numbers.get(label, -1) for label in coarse.labels])
    return np.searchsorted(fine.labels, np.column_stack([labels, labels + 1]))
