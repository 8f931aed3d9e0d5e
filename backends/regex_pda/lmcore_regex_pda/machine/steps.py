"""What the two modes share: the tables, one move of an automaton, and a rule's actions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.kernel.ops import I32, I64, U8, U32, choose, i64, inline, pointer_to, tail
from lmcore_regex_pda.machine import layout as at

LINE_FEED = 10


class Tables(NamedTuple):
    cells: I64
    keys: U32
    moves: U32
    classes: U32
    accept_starts: U32
    accepts: U32
    rules: U32
    roots: U32
    width: int
    stack_room: int


@inline
def tables_of(context: I64) -> Tables:
    return Tables(
        pointer_to(context[at.CELLS], np.int64),
        pointer_to(context[at.KEYS], np.uint32),
        pointer_to(context[at.MOVES], np.uint32),
        pointer_to(context[at.CLASSES], np.uint32),
        pointer_to(context[at.ACCEPT_STARTS], np.uint32),
        pointer_to(context[at.ACCEPTS], np.uint32),
        pointer_to(context[at.RULES], np.uint32),
        pointer_to(context[at.ROOTS], np.uint32),
        context[at.WIDTH],
        context[at.STACK_ROOM],
    )


@inline
def of_rule(t: Tables, rule: int, field: int) -> int:
    return i64(t.rules[at.RULE_FIELDS * rule + field])


@inline
def of_key(t: Tables, key: int, field: int) -> int:
    return i64(t.keys[at.KEY_FIELDS * key + field])


@inline
def move(t: Tables, state: int, text: U8, place: int, stop: int) -> int:
    symbol = choose(place < stop, i64(text[place]), at.END)
    return i64(t.moves[state * t.width + i64(t.classes[symbol])])


@inline
def accepts(t: Tables, state: int) -> bool:
    return t.accept_starts[state] != t.accept_starts[state + 1]


@inline
def roots_for(t: Tables, text: U8, stream: I64, stack: U32, conditional: int) -> tuple[int, int]:
    """The trie and the automaton of the rules with no condition, or of those for the top."""
    place, depth = stream[at.AT], stream[at.DEPTH]
    condition = at.ALWAYS
    if conditional:
        condition = i64(stack[depth - 1]) if depth else at.INITIAL
    line_start = place == stream[at.FIRST] or text[place - 1] == LINE_FEED
    roots = tail(t.roots, at.ROOT_FIELDS * condition)
    return i64(roots[at.TRIE]), i64(roots[at.LINE_AUTOMATON if line_start else at.AUTOMATON])


@inline
def act(
    t: Tables, rule: int, length: int, number: int, stream: I64, stack: U32,
    reports: I32, count: int, room: int,
) -> int:  # fmt: skip
    """Carry out a rule matched at the stream's place. Gives the count of reports, or a fault."""
    flags, pushed = of_rule(t, rule, at.FLAGS), of_rule(t, rule, at.PUSHED)
    start = stream[at.AT] - stream[at.FIRST]
    depth = stream[at.DEPTH] - (flags & at.POP != 0)
    if depth < 0 or (pushed != 0 and depth == t.stack_room):
        stream[at.HALTED] = start
        return at.EMPTY if depth < 0 else at.TOO_DEEP
    if pushed:
        stack[depth] = pushed
    stream[at.DEPTH] = depth + (pushed != 0)
    if flags & at.HALT:
        stream[at.HALTED] = start + length
    if not flags & (at.OUTPUT | at.SPAN):
        return count
    if count == room:
        return at.FULL
    report = tail(reports, at.REPORT_FIELDS * count)
    report[0], report[1], report[2] = number, stream[at.REPORTS], rule
    report[3], report[4] = start, start + length
    stream[at.REPORTS] += 1
    return count + 1


@inline
def runs(stream: I64) -> bool:
    return stream[at.AT] < stream[at.STOP] and stream[at.HALTED] < 0
