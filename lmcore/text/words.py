"""Blocks of lines, from files or from Python strings, and the words in them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.text.reader import BLOCK_SIZE, MAX_LINE

kernels = Kernels("lmcore.text.kernels")

PADDING = 64  # kernels read whole vectors, so this many bytes must follow a text


class Words(NamedTuple):
    """Word w is `text[edges[2w]:edges[2w + 1]]`; line l has words `offsets[l]:offsets[l + 1]`."""

    text: Array  # uint8, with PADDING
    edges: Array  # uint32
    offsets: Array  # int64

    @property
    def total(self) -> int:
        return len(self.edges) // 2

    def word(self, index: int) -> bytes:
        return self.text[self.edges[2 * index] : self.edges[2 * index + 1]].tobytes()


def padded(content: bytes | Array) -> Array:
    text = np.empty(len(content) + PADDING, np.uint8)
    text[:-PADDING] = np.frombuffer(content, np.uint8) if isinstance(content, bytes) else content
    text[-PADDING:] = 0
    return text


def split_words(block: bytes | Array, *, fields: bool = False) -> Words:
    """Split lines that each end in LF on ASCII white space; with `fields`, on spaces and tabs."""
    text, size = padded(block), len(block)
    edges = np.empty(2 * kernels.count_blanks(text, size) + 16, np.uint32)
    offsets = np.empty(kernels.count_lines(text, size) + 1, np.int64)
    count = kernels.split(text, size, ord("\n" if fields else "\r"), edges, offsets)
    return Words(text, edges[: 2 * count], offsets)


def as_bytes(text: object, what: str = "a sentence") -> bytes:
    """A string as the bytes that it is compared by. Escaped surrogates stand for raw bytes."""
    if isinstance(text, bytes | bytearray | memoryview):
        return bytes(text)
    if not isinstance(text, str):
        raise InputError(f"{what} must be a str or bytes, not {type(text).__name__}")
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")


@functools.cache
def _gather() -> Callable[..., Any]:
    return kernels.gather.builtin(None)


def _in_lists(lines: Iterable[Any], room: int) -> Iterator[list[Any]]:
    """About a block's worth at a time, so that a generator of any length takes little memory."""
    some, size = [], 0
    for line in lines:
        some.append(line)
        size += 1 + operator.length_hint(line)
        if size >= room * 7 // 8:
            yield some
            some, size = [], 0
    yield some


def gather_blocks(lines: Iterable[str | bytes], room: int = BLOCK_SIZE) -> Iterator[bytes | Array]:
    """Yield blocks as `read_blocks` does, each item of `lines` making exactly one line."""
    if isinstance(lines, str | bytes) or not isinstance(lines, Iterable):
        raise InputError(
            f"expected a list or other iterable of sentences, not {type(lines).__name__}; "
            "put a single sentence in a list, and give a file as a pathlib.Path"
        )
    for some in [lines] if type(lines) is list else _in_lists(lines, room):
        done = 0
        while done < len(some):
            block = np.empty(room, np.uint8)
            done, size = _gather()(some, done, block.ctypes.data, room)
            if size:
                yield block[:size]
                continue
            line = as_bytes(some[done])
            if len(line) > MAX_LINE:
                raise InputError(f"a sentence is longer than {MAX_LINE:,} bytes; split it")
            yield line.replace(b"\n", b" ") + b"\n"
            done += 1
