"""States held in arrays, for beam search."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, overload

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.scoring.batch import as_ids, id_error
from lmcore.states.walker import State, Walker

kernels = Kernels("lmcore.states.kernels")


class StateBatch:
    """An immutable sequence of states. Make one with `Model.state_batch`.

    An integer index gives a state; a slice, a mask or an array of indices gives a batch, and
    `+` joins two.
    """

    __slots__ = ("_owner", "_records")

    def __init__(self, records: Array, owner: object = None) -> None:
        self._records = records  # as drawn in kernels.py
        self._owner = owner  # the walker whose backoffs they hold

    @property
    def keys(self) -> Array:
        """A uint32 row for each state. Equal states have equal rows, for recombination."""
        return self._records[:, : (self._records.shape[1] + 1) // 2].copy()

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[State]:
        return (tuple(record[record[0] : 0 : -1]) for record in self.keys.tolist())

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice | Array | list[int]) -> StateBatch: ...
    def __getitem__(self, index: Any) -> State | StateBatch:
        if isinstance(index, int | np.integer):
            record = self._records[operator.index(index)].tolist()
            return tuple(record[record[0] : 0 : -1])
        chosen = np.arange(len(self))[index].reshape(-1)
        return StateBatch(self._records.take(chosen, axis=0), self._owner)

    def __add__(self, other: StateBatch) -> StateBatch:
        if not isinstance(other, StateBatch) or other._records.shape[1] != self._records.shape[1]:
            raise InputError("only state batches from models of one order can be joined")
        owner = self._owner if other._owner is self._owner else None
        return StateBatch(np.concatenate([self._records, other._records]), owner)

    def __reduce__(self) -> tuple[type[StateBatch], tuple[Array]]:
        return StateBatch, (self._records,)

    def __repr__(self) -> str:
        return f"<lmcore.StateBatch of {len(self):,} states>"


def as_batch(walker: Walker, states: StateBatch | Iterable[State]) -> StateBatch:
    """The states with this model's backoffs; looked up, unless they already hold them."""
    if isinstance(states, StateBatch) and states._owner is walker:
        return states
    if not isinstance(states, Iterable):
        raise InputError(f"expected a StateBatch or a list of states, not {type(states).__name__}")
    order, listed = walker.order, list(states)
    for state in {id(state): state for state in listed}.values():
        walker.checked(state)
    lengths = np.fromiter(map(len, listed), np.uint8, len(listed))
    used = np.arange(order) < lengths[:, None]
    rows = np.zeros((len(listed), order), np.uint32)
    rows[used] = np.fromiter(itertools.chain.from_iterable(map(reversed, listed)), np.uint32)
    backoffs = np.where(used, walker.step(rows, np.maximum(lengths, 1)).backoffs.view(np.uint32), 0)
    records = np.column_stack([lengths, rows[:, :-1], backoffs[:, :-1]])
    return StateBatch(np.ascontiguousarray(records, np.uint32), walker)


def advance_batch(
    walker: Walker, states: StateBatch | Iterable[State], words: Any
) -> tuple[Array, StateBatch]:
    records, ids = as_batch(walker, states)._records, as_ids(words)
    count, order, size = len(ids), walker.order, len(walker.vocab)
    if len(records) != count:
        raise InputError(
            f"there are {len(records):,} states but {count:,} ids; give one id a state"
        )
    log10, following = np.empty(count, np.float32), np.empty_like(records)
    if native := walker.native:
        stepper = native.kernel.address, native.context.ctypes.data
        if kernels.advance_all(*stepper, order, size, records, ids, count, log10, following):
            raise id_error(ids, size)
    else:
        rows, lengths = np.empty((count, order), np.uint32), np.empty(count, np.uint8)
        if kernels.make_rows(order, records, ids, count, rows, lengths) >= size:
            raise id_error(ids, size)
        found = walker.step(rows, lengths)
        kernels.make_states(order, records, rows, count, *found, log10, following)
    return log10, StateBatch(following, walker)
