"""Greedy mode. In a round, each of several streams finds its longest match and acts on it.

A stream has a seat, with a stack, until it ends. Its lanes are 2 * seat for the rules with no
condition and 2 * seat + 1 for those of the top symbol, in the tries and again in the automata.
Matches are compared as `length << 32 | LOW_HALF - rule`: the longest, then the first rule.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import I32, I64, U8, U32, choose, i64, inline, kernel, on_stack, tail
from lmcore_regex_pda.machine import layout as at
from lmcore_regex_pda.machine.layout import STREAMS
from lmcore_regex_pda.machine.steps import (
    Tables,
    accepts,
    act,
    move,
    of_key,
    of_rule,
    roots_for,
    runs,
    tables_of,
)
from lmcore_regex_pda.machine.walk import LOW_HALF, Lanes, enter, keep, new_lanes, walk


@inline
def walk_automata(t: Tables, text: U8, lanes: Lanes, count: int) -> None:
    """As `walk`, but a lane holds a state, and finds its match in the form that is compared."""
    length = 0
    while count:
        kept, length = 0, length + 1
        for place in range(count):
            state, lane, here = lanes.cell[place], lanes.number[place], lanes.at[place]
            state = move(t, state, text, here, lanes.end[lane])
            match = length << 32 | LOW_HALF - i64(t.accepts[t.accept_starts[state]])
            lanes.found[lane] = choose(accepts(t, state), match, lanes.found[lane])
            keep(lanes, kept, state, lane, here + 1)
            kept += (state != 0) & (here < lanes.end[lane])
        count = kept


@inline
def head_length(t: Tables, rule: int, text: U8, stream: I64, length: int, marks: U8) -> int:
    """The longest head that leaves a trailing context reaching the end of the match."""
    start, stop = stream[at.AT], stream[at.STOP]
    state = of_rule(t, rule, at.HEAD_STATE)
    if not state:
        return length
    for size in range(1, length + 1):
        state = move(t, state, text, start + size - 1, stop)
        marks[size] = accepts(t, state)
    state = of_rule(t, rule, at.TRAIL_STATE)
    while not (marks[length] and accepts(t, state)):
        length -= 1
        state = move(t, state, text, start + length, stop)
    return length


@inline
def best_match(
    t: Tables, tries: Lanes, automata: Lanes, seat: int, text: U8, stream: I64, marks: U8
) -> tuple[int, int]:
    """A seat's rule and the length of its head, which is 0 if nothing matched."""
    best = head = 0
    for lane in range(2 * seat, 2 * seat + 2):
        key = tries.found[lane]
        match = of_key(t, key, at.LENGTH) << 32 | LOW_HALF - of_key(t, key, at.RULE)
        if match > best:
            best, head = match, of_key(t, key, at.HEAD)
    match = max(automata.found[2 * seat], automata.found[2 * seat + 1])
    if match < best:
        return LOW_HALF - (best & LOW_HALF), head
    rule = LOW_HALF - (match & LOW_HALF)
    return rule, head_length(t, rule, text, stream, match >> 32, marks)


@kernel
def run(
    context: I64, text: U8, streams: I64, total: int, stacks: U32,
    reports: I32, room: int, marks: U8,
) -> int:  # fmt: skip
    t, tries, automata = tables_of(context), new_lanes(), new_lanes()
    numbers, stack_starts = on_stack(STREAMS, np.int64), on_stack(STREAMS, np.int64)
    for seat in range(STREAMS):
        stack_starts[seat] = seat * t.stack_room
    seats = waiting = count = 0
    while seats or waiting < total:
        while seats < STREAMS and waiting < total:
            numbers[seats] = waiting
            seats += runs(tail(streams, at.STREAM_FIELDS * waiting))
            waiting += 1

        live = 0
        for lane in range(2 * seats):
            stream = tail(streams, at.STREAM_FIELDS * numbers[lane >> 1])
            stack = tail(stacks, stack_starts[lane >> 1])
            root, state = roots_for(t, text, stream, stack, lane & 1)
            enter(text, tries, lane, root, stream[at.AT], 0)
            tries.end[lane] = automata.end[lane] = stream[at.STOP]
            automata.found[lane] = 0
            keep(automata, live, state, lane, stream[at.AT])
            live += state != 0
        walk(t.cells, text, tries, 2 * seats, True)
        walk_automata(t, text, automata, live)

        for seat in range(seats - 1, -1, -1):
            stream = tail(streams, at.STREAM_FIELDS * numbers[seat])
            rule, length = best_match(t, tries, automata, seat, text, stream, marks)
            if length:
                stack = tail(stacks, stack_starts[seat])
                count = act(t, rule, length, numbers[seat], stream, stack, reports, count, room)
                if count < 0:
                    streams[at.STREAM_FIELDS * total] = numbers[seat]
                    return count
            stream[at.AT] += max(length, 1)
            if not runs(stream):
                seats -= 1
                numbers[seat] = numbers[seats]
                stack_starts[seat], stack_starts[seats] = stack_starts[seats], stack_starts[seat]
    return count
