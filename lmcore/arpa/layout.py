"""The record that the kernel which parses n-grams shares with Python."""

from __future__ import annotations

from lmcore.kernel.records import Record


class Parse(Record):
    """The kernel moves `start` and `line` on to where it stops."""

    n: int
    start: int
    end: int  # of the text, which is after a line feed
    line: int  # the number of the line at `start`
    look_up: int  # the address of a vocabulary's kernel, or 0
    index: int  # the address of that kernel's context
    absent: int  # the id for a word that it lacks
