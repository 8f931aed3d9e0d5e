"""All-matches mode. Every byte is a start, and the starts are what is interleaved.

The literals that match at a start are the longest and its prefixes, so one walk finds them all.
A start's matches are collected in order, as `length << 32 | rule`, and then carried out.
"""

from __future__ import annotations

from lmcore.kernel.ops import I32, I64, U8, U32, i64, inline, kernel, tail
from lmcore_regex_pda.machine import layout as at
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
from lmcore_regex_pda.machine.walk import LANES, LOW_HALF, new_lanes, walk_starts


@inline
def insert(matches: I64, size: int, room: int, match: int) -> int:
    """The size may pass the room; nothing is kept then."""
    if size < room:
        hole = size
        while hole and matches[hole - 1] > match:
            matches[hole] = matches[hole - 1]
            hole -= 1
        matches[hole] = match
    return size + 1


@inline
def add_literals(t: Tables, key: int, matches: I64, size: int, room: int) -> int:
    while key:
        size = insert(matches, size, room, of_key(t, key, at.HEAD) << 32 | of_key(t, key, at.RULE))
        key = of_key(t, key, at.SHORTER)
    return size


@inline
def is_followed(t: Tables, rule: int, text: U8, place: int, stop: int) -> bool:
    """Whether the rule's trailing context, if it has any, starts here."""
    state = of_rule(t, rule, at.TRAIL_STATE)
    if not state:
        return True
    while state and place <= stop and not accepts(t, state):
        state = move(t, state, text, place, stop)
        place += 1
    return accepts(t, state)


@inline
def add_expressions(
    t: Tables, state: int, text: U8, stream: I64, matches: I64, size: int, room: int
) -> int:
    place, stop = stream[at.AT], stream[at.STOP]
    while state and place < stop:
        state = move(t, state, text, place, stop)
        place += 1
        for accept in range(i64(t.accept_starts[state]), i64(t.accept_starts[state + 1])):
            rule = i64(t.accepts[accept])
            if is_followed(t, rule, text, place, stop):
                size = insert(matches, size, room, place - stream[at.AT] << 32 | rule)
    return size


@kernel
def run(
    context: I64, text: U8, streams: I64, total: int, stack: U32,
    reports: I32, room: int, matches: I64,
) -> int:  # fmt: skip
    t, ahead, alone, count = tables_of(context), new_lanes(), new_lanes(), 0
    for number in range(total):
        stream = tail(streams, at.STREAM_FIELDS * number)
        streams[at.STREAM_FIELDS * total] = number
        while runs(stream):
            place, stop, size = stream[at.AT], stream[at.STOP], 0
            lane = (place - stream[at.FIRST]) % LANES
            for conditional in range(2):
                root, state = roots_for(t, text, stream, stack, conditional)
                if root:
                    # The top symbol may change at any start, so its rules cannot be run ahead.
                    lanes = alone if conditional else ahead
                    if conditional or lane == 0:
                        starts = 1 if conditional else min(LANES, stop - place)
                        walk_starts(t.cells, text, lanes, root, place, starts, stop)
                    key = lanes.found[0 if conditional else lane]
                    size = add_literals(t, key, matches, size, room)
                size = add_expressions(t, state, text, stream, matches, size, room)
            if size > room:
                return at.FULL
            for match in range(size):
                rule, length = matches[match] & LOW_HALF, matches[match] >> 32
                count = act(t, rule, length, number, stream, stack, reports, count, room)
                if count < 0:
                    return count
                if stream[at.HALTED] >= 0:
                    break
            stream[at.AT] += 1
    return count
