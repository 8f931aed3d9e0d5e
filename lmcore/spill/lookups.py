"""Reads and writes at scattered places, turned into passes in order where they must be."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.spill.sorting import sorted_rows
from lmcore.spill.tape import Column, Tape, loaded_size
from lmcore.spill.workspace import Workspace


def gathered(space: Workspace, values: Column, indices: Column) -> Tape:
    """`values[indices]`, for indices in range and in any order. Call it outside any sort."""
    width = values.shape[1] if len(values.shape) > 1 else None
    count = len(indices)
    if space.has_room(loaded_size(values)):
        loaded = values[:]
        blocks = space.map_steps(lambda some: loaded.take(indices[some], 0), count)
    else:
        questions = (indices[some] for some in space.steps(count))
        blocks = answered(space, questions, count, lambda rising: values.take(rising, 0))
    return Tape.of(space, blocks, values.dtype, width, count)


def answered(
    space: Workspace, questions: Iterable[Array], count: int, answer: Callable[[Array], Array]
) -> Iterator[Array]:
    """The answers to `count` non-negative integers in their own order, though asked in order.

    `answer` is given int64s that never decrease, and returns a row for each.
    """
    sample = answer(np.empty(0, np.int64))
    size = sample.itemsize * int(np.prod(sample.shape[1:], dtype=np.int64))
    width = 1 + -(-size // 8)

    def numbered() -> Iterator[Array]:
        done = 0
        for block in questions:
            yield np.stack([block, np.arange(done, done + len(block), dtype=np.int64)], axis=1)
            done += len(block)

    def with_answers() -> Iterator[Array]:
        for asked in sorted_rows(space, numbered(), 2, 1, count):
            rows, answers = np.empty((len(asked), width), np.int64), answer(asked[:, 0].copy())
            rows[:, 0] = asked[:, 1]
            rows.view(np.uint8)[:, 8 : 8 + size] = answers.view(np.uint8).reshape(-1, size)
            yield rows

    for rows in sorted_rows(space, with_answers(), width, 1, count):
        content = rows.view(np.uint8)[:, 8 : 8 + size].copy()
        yield content.view(sample.dtype).reshape(-1, *sample.shape[1:])


def marked(space: Workspace, count: int, indices: Callable[[], Iterable[Array]]) -> Tape:
    """`count` bools, true at the indices. Those are asked for once for each part that fits."""
    reach = max(count if space.has_room(count) else 2 * space.quarter, space.step)
    marks = Tape(space, bool, expected=count)
    for first in range(0, count, reach):
        part = np.zeros(min(reach, count - first), bool)
        for block in indices():
            if len(part) < count:
                block = block[(block >= first) & (block < first + len(part))] - first
            part[block] = True
        marks.append(part)
    return marks
