"""`Machine`, a compiled program, and `Matches`, what it reports."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array, joined
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.output import StrPath
from lmcore.text import as_bytes, name_of, read_lines
from lmcore.threads import ordered_map, thread_count
from lmcore_regex_pda.machine.compiler import compiled
from lmcore_regex_pda.machine.layout import (
    DONE,
    EMPTY,
    FLAGS,
    FULL,
    SPAN,
    STREAMS,
    Reports,
    Run,
    Stream,
    Tables,
)
from lmcore_regex_pda.machine.program import Program, utf8_lines
from lmcore_regex_pda.machine.texts import Pieces, each_as_bytes, text_batches

MAX_DEPTH = 1 << 16
MAX_STREAM = 1 << 30
MAX_REPORTS = 1 << 26  # from one stream

_LOOPS = {
    "greedy": Kernels("lmcore_regex_pda.machine.greedy_kernels"),
    "all": Kernels("lmcore_regex_pda.machine.all_kernels"),
}


@dataclass(frozen=True, eq=False)
class Matches:
    """What the rules output, as int64 arrays. Stream s gave items `offsets[s]:offsets[s + 1]`."""

    rule: Array  # its place in the program, from 0
    output: Array  # its constant, or -1 if it outputs only its span
    start: Array  # bytes from the stream's start; -1 unless the rule outputs its span
    end: Array  # likewise; trailing context is no part of the span
    offsets: Array
    depth: Array  # by stream: the symbols left on its stack
    halted: Array  # by stream: the end of the match that halted it, or -1

    def __len__(self) -> int:
        return len(self.rule)


class _Results(NamedTuple):
    """The reports, stream by stream; and the streams as they ended."""

    rule: Array
    start: Array
    end: Array
    streams: Array


class Machine:
    r"""A deterministic pushdown transducer, programmed with regular expressions.

    `mode` is "greedy" for the longest match, resuming after its head, or "all" for every match,
    by start and then end. Threads may share a machine, and it can be pickled.

    In greedy mode, trailing context counts towards the length, and `$` as one byte of it. Of equal
    matches the first rule wins, and of the ways to cut one the longest head. In "all" mode,
    conditions are tested once for each start, before any of its matches acts.

    A line is `<conditions>pattern actions`. With no condition, or `<*>`, a rule is always active.
    The pattern ends at the first space or tab that is not quoted, escaped or in a class. Actions
    are separated by spaces, commas or semicolons; a rule with none just takes its text.

    x "text"           those bytes; a character outside ASCII is its UTF-8, and repeats as a whole
    \n \t \x41 \101    one byte, as in C; also in quotes and classes
    \*                 that punctuation mark itself
    .                  any byte but a newline
    [a-z] [[:alpha:]]  one byte of a class; a negated one, `[^a]`, includes the newline
    \d \s \w           ASCII digits, white space and word bytes; in capitals, their opposites
    rs r|s (r)         a series, alternatives, a group
    r* r+ r? r{2,5}    repeats; also `r{2}` and `r{2,}`
    r/s                r, if the trailing context s follows; both may vary in length
    ^r r$              r at the start, or the end, of a line or the stream

    `^`, `/` and `$` apply to the whole pattern, and a match is never empty. As in flex, a pattern
    that reads far ahead and then fails, such as `a*b` on a run of `a`, takes quadratic time.

    Rules that are not literals may have 300,000 parts, with repeats written out, and 30,000 states,
    found in 5,000,000 steps. A repeat may count to 10,000, and groups nest 100 deep. Literals may
    take 2^31 cells. A stream may have 1 GiB, 2^26 reported matches, and 65,536 stacked symbols.
    """

    def __init__(self, program: str | bytes | Program, mode: str = "greedy") -> None:
        self._mode = _checked(mode)
        if not isinstance(program, Program):
            text = as_bytes(program, "a program").removeprefix(b"\xef\xbb\xbf")
            program = Program.of_lines(text.splitlines(), "program")
        self._outputs = np.array(program.outputs, np.int64)
        self._tables = compiled(program, mode == "greedy")

    @classmethod
    def from_file(cls, path: StrPath, mode: str = "greedy", encoding: str | None = None) -> Machine:
        """The program in a text file, which may be compressed."""
        name, mode = name_of(path), _checked(mode)
        return cls(Program.of_lines(utf8_lines(read_lines(path, encoding), name), name), mode)

    @classmethod
    def from_literals(cls, literals: Iterable[str | bytes], mode: str = "greedy") -> Machine:
        """The program whose rule i matches `literals[i]`, and outputs i and its span."""
        return cls(Program.of_literals(list(each_as_bytes(literals, "literal"))), mode)

    @property
    def mode(self) -> str:
        return self._mode

    def __len__(self) -> int:
        """The number of rules."""
        return len(self._outputs)

    def __repr__(self) -> str:
        return f"<lmcore_regex_pda.Machine of {len(self):,} rules, {self._mode}>"

    def run(self, text: str | bytes) -> Matches:
        """Run one stream. A str is read as UTF-8."""
        return self.run_batch([text], threads=1)

    def run_batch(self, texts: Iterable[str | bytes], threads: int | None = None) -> Matches:
        """Run each text as a stream with a stack of its own."""
        batches = text_batches(texts)
        runs = list(ordered_map(lambda batch: self._run(*batch), batches, thread_count(threads)))
        rule = joined([run.rule for run in runs], np.int32).astype(np.int64)
        start = joined([run.start for run in runs], np.int32).astype(np.int64)
        end = joined([run.end for run in runs], np.int32).astype(np.int64)
        counts, depth, halted = (
            joined([run.streams[field] for run in runs], np.int64)
            for field in ("reports", "depth", "halted")
        )
        hidden = (self._tables.rules[rule, FLAGS] & SPAN) == 0
        start[hidden] = end[hidden] = -1
        offsets = np.concatenate([[0], np.cumsum(counts)], dtype=np.int64)
        return Matches(rule, self._outputs[rule], start, end, offsets, depth, halted)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel_tables"}

    @cached_property
    def _kernel_tables(self) -> Tables:
        return self._tables.for_kernels()

    def _run(self, first: int, texts: list[bytes]) -> _Results:
        """Run again with more room if the reports do not fit, as few programs need that."""
        pieces, greedy = Pieces.of(texts), self._mode == "greedy"
        longest = max(map(len, texts))
        if longest > MAX_STREAM:
            raise InputError(f"a text is longer than {MAX_STREAM:,} bytes; split it")
        depth = min(MAX_DEPTH, longest) if greedy else MAX_DEPTH
        stacks = np.empty(depth * (min(STREAMS, len(texts)) if greedy else 1), np.uint32)
        room = min(len(pieces.text), MAX_REPORTS)
        while True:
            streams = _fresh_streams(pieces)
            run = Run(streams=streams, stream_count=len(texts), stack_room=depth, report_room=room)
            memory = np.empty(Reports.bytes_for(room) // 8, np.int64)
            scratch = np.empty(longest + 2, np.uint8) if greedy else np.empty(room, np.int64)
            outcome = _LOOPS[self._mode].run_streams(
                self._kernel_tables, pieces.text, run, stacks, memory, scratch
            )
            if outcome != FULL or room == MAX_REPORTS:
                break
            room = min(8 * room, MAX_REPORTS)
        if outcome == FULL and len(texts) > 1:
            alone = [self._run(first + number, [text]) for number, text in enumerate(texts)]
            return _Results(*map(np.concatenate, zip(*alone, strict=True)))
        if outcome != DONE:
            number = run.failed_stream
            raise _fault(outcome, first + number, int(streams["halted"][number]))
        return _by_stream(Reports.at(memory, room), run.report_count, streams)


def _checked(mode: str) -> str:
    if not isinstance(mode, str) or mode not in _LOOPS:
        raise InputError(f'mode must be "greedy" or "all", not {mode!r}')
    return mode


def _fresh_streams(pieces: Pieces) -> Array:
    streams = np.zeros(len(pieces.starts), Stream.dtype)
    streams["number"] = np.arange(len(streams), dtype=np.int64)
    streams["place"] = streams["first"] = pieces.starts
    streams["stop"], streams["halted"] = pieces.ends, -1
    return streams


def _by_stream(reports: Reports, count: int, streams: Array) -> _Results:
    order: Any = slice(count)
    if len(streams) > 1:
        firsts = np.cumsum(streams["reports"]) - streams["reports"]
        places = firsts[reports.stream[:count]] + reports.rank[:count]
        order = np.empty(count, np.int64)
        order[places] = np.arange(count, dtype=np.int64)
    return _Results(reports.rule[order], reports.start[order], reports.end[order], streams)


def _fault(code: int, stream: int, place: int) -> InputError:
    if code == FULL:
        return InputError(f"text {stream} has more than {MAX_REPORTS:,} matches; split it")
    cause = (
        "a rule pops an empty stack; give that rule a condition"
        if code == EMPTY
        else f"the stack is deeper than {MAX_DEPTH:,} symbols; check that each push has its pop"
    )
    return InputError(f"text {stream}, byte {place}: {cause}")
