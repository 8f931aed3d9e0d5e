"""States held in arrays, for beam search."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.scoring.batch import as_ids, id_error
from lmcore.states.walker import State, Walker, kernels


class StateBatch:
    """An immutable sequence of states. Make one with `Model.state_batch`.

    An integer index gives a state; a slice, a mask or an array of indices gives a batch, and
    `+` joins two.
    """

    __slots__ = ("_arrays", "_owner")

    def __init__(self, arrays: Sequence[Array], owner: object = None) -> None:
        self._arrays = tuple(arrays)  # words, backoffs and lengths; see kernels.py
        self._owner = owner  # the walker whose backoffs they are

    @property
    def keys(self) -> Array:
        """A uint32 row for each state. Equal states have equal rows, for recombination."""
        words, _, lengths = self._arrays
        used = np.arange(words.shape[1] - 1) < lengths[:, None]
        return np.column_stack([lengths, words[:, :-1] * used])

    def __len__(self) -> int:
        return len(self._arrays[0])

    def __iter__(self) -> Iterator[State]:
        return (tuple(key[key[0] : 0 : -1]) for key in self.keys.tolist())

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice | Array | list[int]) -> StateBatch: ...
    def __getitem__(self, index: Any) -> State | StateBatch:
        if isinstance(index, int | np.integer):
            words, _, lengths = self._arrays
            return tuple(words[index, : lengths[index]][::-1].tolist())
        chosen = np.arange(len(self))[index].reshape(-1)
        return StateBatch([array.take(chosen, axis=0) for array in self._arrays], self._owner)

    def __add__(self, other: StateBatch) -> StateBatch:
        if (
            not isinstance(other, StateBatch)
            or other._arrays[0].shape[1] != self._arrays[0].shape[1]
        ):
            raise InputError("only state batches from models of one order can be joined")
        joined = [np.concatenate(pair) for pair in zip(self._arrays, other._arrays, strict=True)]
        return StateBatch(joined, self._owner if other._owner is self._owner else None)

    def __reduce__(self) -> tuple[type[StateBatch], tuple[Sequence[Array]]]:
        return StateBatch, (self._arrays,)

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
    rows = np.zeros((len(listed), order), np.uint32)
    newest_first = itertools.chain.from_iterable(map(reversed, listed))
    rows[np.arange(order) < lengths[:, None]] = np.fromiter(newest_first, np.uint32)
    return StateBatch((rows, walker.step(rows, np.maximum(lengths, 1)).backoffs, lengths), walker)


def advance_batch(
    walker: Walker, states: StateBatch | Iterable[State], given: Any
) -> tuple[Array, StateBatch]:
    old, ids = as_batch(walker, states)._arrays, as_ids(given)
    words, backoffs, lengths = old
    count = len(ids)
    if len(words) != count:
        raise InputError(f"there are {len(words):,} states but {count:,} ids; give one id a state")
    rows, sizes = np.empty(words.shape, np.uint32), np.empty(count, np.uint8)
    if walker.native:
        log10, new = np.empty(count, np.float32), (rows, np.empty(words.shape, np.float32), sizes)
        if walker.advance_all(count, old, ids, log10, new):
            return log10, StateBatch(new, walker)
    elif kernels.make_rows(walker.order, words, lengths, ids, count, rows, sizes) < len(
        walker.vocab
    ):
        found = walker.step(rows, sizes)
        kernels.pay_backoffs(walker.order, lengths, backoffs, found.matched, count, found.prob)
        return found.prob, StateBatch((rows, found.backoffs, found.kept), walker)
    raise id_error(ids, len(walker.vocab))
