"""Run chunks of work on threads. Each call has its own, so fork and concurrent callers are safe."""

from __future__ import annotations

import collections
import contextlib
import enum
import functools
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from lmcore.errors import whole_number

__all__ = ["ordered_map", "thread_count", "usable_cores"]

MAX_THREADS = 1024

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores or 1, math.ceil(int(quota) / int(period)))
    return min(cores or 1, MAX_THREADS)


def thread_count(threads: int | None) -> int:
    """A user's `threads` argument, checked; None means every usable core."""
    return usable_cores() if threads is None else whole_number(threads, "threads", 1, MAX_THREADS)


def ordered_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    threads: int,
    *,
    may_wait: bool = False,
) -> Generator[_Result, None, None]:
    """`map` on threads, reading only a few items ahead, so that memory stays flat.

    If reading an item fails, the results of those before it still come first. `may_wait` is for
    items from a pipe, whose writer may want each result before it sends the next item.
    """
    rest = _caught(items)
    first = list(itertools.islice(rest, 2)) if threads > 1 and not may_wait else []
    work = functools.partial(_applied, function)
    if threads == 1 or (len(first) < 2 and not may_wait):
        yield from map(work, itertools.chain(first, rest))
        return

    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads, thread_name_prefix="lmcore")
    futures = (pool.submit(work, item) for item in itertools.chain(first, rest))
    try:
        for future in (_read_aside if may_wait else _read_ahead)(futures, 3 * threads):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def transformed_aside(
    transform: Callable[[Iterator[_Item]], Iterable[_Result]], items: Iterable[_Item], ahead: int
) -> Generator[_Result, None, None]:
    """`transform(items)` on a thread of its own, up to `ahead` items and results before the caller.

    The caller's thread reads the items. So the other never waits on a pipe, where nothing could
    stop it, and it ends soon after this generator is closed.
    """
    unread = _caught(items)
    given: queue.SimpleQueue[_Item | _Failure | _Signal] = queue.SimpleQueue()
    made: queue.SimpleQueue[_Result | _Failure | _Signal] = queue.SimpleQueue()
    room, closed = threading.Semaphore(ahead), threading.Event()

    def taken() -> Iterator[_Item]:
        while not isinstance(item := given.get(), _Signal):
            made.put(_Signal.ITEM_WANTED)
            yield _unless_failed(item)

    def results() -> Iterator[_Result]:
        yield from transform(taken())

    def work() -> None:
        for result in _caught(results()):
            made.put(result)
            room.acquire()
            if closed.is_set():
                break
        made.put(_Signal.END)

    for _ in range(ahead):
        made.put(_Signal.ITEM_WANTED)
    try:
        threading.Thread(target=work, name="lmcore-aside", daemon=True).start()
        while (result := made.get()) is not _Signal.END:
            if isinstance(result, _Signal):
                given.put(next(unread, _Signal.END))
            else:
                room.release()
                yield _unless_failed(result)
    finally:
        closed.set()
        given.put(_Signal.END)
        room.release()


class _Signal(enum.Enum):
    ITEM_WANTED = enum.auto()
    END = enum.auto()


class _Failure(NamedTuple):
    error: Exception


def _caught(items: Iterable[_Item]) -> Iterator[_Item | _Failure]:
    try:
        yield from items
    except Exception as error:
        yield _Failure(error)


def _unless_failed(item: _Item | _Failure) -> _Item:
    if isinstance(item, _Failure):
        raise item.error
    return item


def _applied(function: Callable[[_Item], _Result], item: _Item | _Failure) -> _Result:
    return function(_unless_failed(item))


def _read_ahead(items: Iterator[_Item], count: int) -> Iterator[_Item]:
    pending = collections.deque(itertools.islice(items, count))
    for item in items:
        pending.append(item)
        yield pending.popleft()
    yield from pending


def _read_aside(items: Iterator[_Item], count: int) -> Iterator[_Item]:
    """Read on a thread that may be left waiting when the process ends."""
    ready: queue.Queue[_Item | _Failure | None] = queue.Queue(count)

    def read() -> None:
        for item in _caught(items):
            ready.put(item)
        ready.put(None)

    threading.Thread(target=read, daemon=True).start()
    while (item := ready.get()) is not None:
        yield _unless_failed(item)
