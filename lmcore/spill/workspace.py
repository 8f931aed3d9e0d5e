"""The memory that a job may use, and the temporary files for what does not fit.

What the bound leaves after the process and the vocabulary is cut into quarters:

    | sort buffer | sort buffer | tapes' rows in memory | blocks on their way between stages |

While nothing is being sorted, the first two hold arrays that are read out of order.
"""

from __future__ import annotations

import contextlib
import errno
import mmap
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import IO, TypeVar

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FileError
from lmcore.mapping import drop_pages
from lmcore.output import StrPath, as_path
from lmcore.spill.memory import Budget, parse_size
from lmcore.threads import ordered_map, thread_count

FAN_IN = 32  # runs merged at once

_LEAST_BLOCK, _MOST_BLOCK = 1 << 12, 1 << 19
_BLOCKS_ON_THE_WAY = FAN_IN + 32
_BLOCKS_PER_THREAD = 16  # steps, or lines of ARPA, that wait to be written
_LEAST_STEP, _STEP_ROW_BYTES = 1 << 6, 8

_Result = TypeVar("_Result")


class Workspace(contextlib.ExitStack):
    """Owns the spill files. They have no name, so even a killed process leaves none."""

    def __init__(
        self, budget: Budget, folder: StrPath | None, threads: int, *, spills: bool = True
    ) -> None:
        super().__init__()
        self.budget, self.spills, self._most_threads = budget, spills, threads
        self.kept = 0  # bytes of tapes in memory
        self._folder = None if folder is None else as_path(folder)
        self._idle: list[Array] = []
        self._mapped: list[mmap.mmap] = []
        self._counting = threading.Lock()
        self.callback(self.drop_buffers)
        if folder is not None:  # refuse a wrong folder before the long work
            self.new_file().close()

    @classmethod
    def bounded(
        cls,
        memory: int | str | None = None,
        temp_dir: StrPath | None = None,
        threads: int | None = None,
    ) -> Workspace:
        """For a job that keeps this whole process within `memory`, or else half of the machine."""
        bound = None if memory is None else parse_size(memory)
        return cls(Budget.of_process(bound), temp_dir, thread_count(threads))

    @classmethod
    def in_memory(cls, threads: int = 1) -> Workspace:
        """One that makes no files, and so need not be closed."""
        return cls(Budget(None), None, threads, spills=False)

    @property
    def folder(self) -> StrPath:
        return self._folder or tempfile.gettempdir()

    @property
    def quarter(self) -> int:
        return self.budget.free // 4

    @property
    def block_bytes(self) -> int:
        return min(max(self.quarter // (2 * _BLOCKS_ON_THE_WAY), _LEAST_BLOCK), _MOST_BLOCK)

    @property
    def threads(self) -> int:
        spare = self.quarter // self.block_bytes - _BLOCKS_ON_THE_WAY
        return max(1, min(self._most_threads, spare // _BLOCKS_PER_THREAD))

    @property
    def step(self) -> int:
        """The rows to work on at once: a power of two, and at least 64."""
        return max(_LEAST_STEP, 1 << (self.block_rows(_STEP_ROW_BYTES).bit_length() - 1))

    def block_rows(self, row_bytes: int) -> int:
        return max(1, self.block_bytes // row_bytes)

    def steps(self, count: int) -> Iterator[slice]:
        """Cut `count` rows into slices of one step. Read a mapped model file by these too."""
        step = self.step
        for start in range(0, count, step):
            yield slice(start, min(start + step, count))
            for mapped in self._mapped:
                drop_pages(mapped)

    def map_steps(self, work: Callable[[slice], _Result], count: int) -> Iterator[_Result]:
        """The results for `steps(count)` in order, worked out on every thread."""
        return ordered_map(work, self.steps(count), self.threads)

    def read_in_passing(self, mapped: mmap.mmap) -> None:
        """Keep the pages of a mapped file from adding up in this process, if they could matter."""
        if self.spills and len(mapped) > self.quarter // 8:
            self._mapped.append(mapped)

    def has_room(self, size: int) -> bool:
        """Whether this many bytes may be held for a pass in which nothing is sorted."""
        self.drop_buffers()
        return size <= 2 * self.quarter or not self.spills

    def reserve(self, size: int) -> bool:
        """Count this many bytes among the tapes in memory, if they fit there."""
        with self._counting:
            if fits := self.kept + size <= self.quarter:
                self.kept += size
        return fits

    def release(self, size: int) -> None:
        with self._counting:
            self.kept -= size

    def borrow(self, items: int) -> Array:
        """An int64 buffer of at least this size. Reuse saves faulting its pages in again."""
        if self._idle and len(self._idle[-1]) >= items:
            return self._idle.pop()
        del self._idle[-1:]
        return np.empty(items, np.int64)

    def give_back(self, buffer: Array) -> None:
        self._idle.append(buffer)

    def drop_buffers(self) -> None:
        """Free those that were given back."""
        self._idle.clear()

    def new_file(self) -> IO[bytes]:
        with self.disk_errors():
            # Unbuffered, so that closing it after a failed write does not fail again.
            return self.enter_context(tempfile.TemporaryFile(buffering=0, dir=self._folder))

    @contextlib.contextmanager
    def disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            folder = self._folder or tempfile.tempdir or "TMPDIR"
            remedy = "name a folder that has room with --temp-dir"
            if error.errno == errno.EMFILE:
                remedy = "raise `ulimit -n`, or the bound on memory"
            raise FileError(
                f"cannot keep temporary files in {folder}: {error.strerror or error}; {remedy}"
            ) from None
