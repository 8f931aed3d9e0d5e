"""Docstrings and `--help` are plain text, written for a terminal. This makes Markdown of them.

A paragraph whose lines are `name  meaning`, with the meanings aligned, is a list of terms. One that
is indented is code. The rest is prose, in which only `code` and lists are markup.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

import griffe

_TERM = re.compile(r"(\S+(?: \S+)*)  +(?=\S)")
_CODE_OR_FLAG = re.compile(r"(`[^`]*`|(?<![\w-])--[a-z][\w-]*)")


def markdown(text: str) -> str:
    return "\n\n".join(map(_paragraph, re.split(r"\n\s*\n", text.strip("\n"))))


def terms(pairs: Iterable[tuple[str, str]]) -> str:
    return "\n\n".join(f"`{term}`\n:   {_prose(' '.join(told.split()))}" for term, told in pairs)


def _paragraph(text: str) -> str:
    is_verbatim = text.startswith("\b\n")  # click's mark for lines that it must not wrap
    text = text.removeprefix("\b\n")
    if pairs := _aligned(text.splitlines()):
        return terms(pairs)
    if is_verbatim or text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    return _prose(text)


def _aligned(lines: list[str]) -> list[tuple[str, str]]:
    """The terms and their meanings, or nothing if the lines are not laid out so."""
    first = _TERM.match(lines[0]) if lines else None
    if first is None:
        return []
    rows: list[list[str]] = []
    for line in lines:
        term, meaning = line[: first.end()], line[first.end() :]
        if not term.endswith("  "):
            return []
        if term.strip():
            rows.append([term.strip()])
        rows[-1].append(meaning)
    return [(term, " ".join(meaning)) for term, *meaning in rows]


def _prose(text: str) -> str:
    """Unescaped, a browser would take the word <s> for a tag, and strike out all that follows."""
    parts = _CODE_OR_FLAG.split(text)
    parts[::2] = [re.sub(r"[\\*\[]", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def _comment(attribute: griffe.Object) -> str:
    """The one that ends its first line, or else those just above it."""
    beside = attribute.lines[0].partition("  # ")[2]
    if beside and not beside.startswith(("type:", "noqa", "fmt:")):
        return beside
    before = attribute.lines_collection[attribute.filepath][: attribute.lineno - 1]
    above = takewhile(lambda line: line.startswith("# "), map(str.strip, reversed(before)))
    return " ".join(line[2:] for line in reversed([*above]))


class PlainDocstrings(griffe.Extension):  # type: ignore[misc]
    """For mkdocstrings. An attribute's comment serves as its docstring."""

    def on_instance(self, *, obj: griffe.Object, **details: Any) -> None:
        if obj.is_attribute and obj.docstring is None and obj.lines and (told := _comment(obj)):
            obj.docstring = griffe.Docstring(told, parent=obj)
        if obj.docstring is not None:
            obj.docstring.value = markdown(obj.docstring.value)
