"""Have Linux cache a model file in huge pages, which every process that maps the file shares.

Lookups fall all over a model, so in small pages most of them also miss the CPU's cache of
addresses. Linux reads a file in huge pages for a mapping that asks for them, but leaves what is
cached already as it is, and `cp` or a download leaves small pages. So those are written out,
dropped from the cache and read again. The file itself is only ever read.

That is done once, by the first of several workers; the others wait for its `flock`. Pages that a
running process has mapped stay as they are. It is not tried for a file under 32 MB or over half of
the memory, and stops after 4 MB if the system still gives small pages. `filter` and `decode` always
ask for it, and `info` and `predict` never. To do it ahead of time, call `lmcore.load`.
"""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import re
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from lmcore import progress
from lmcore.container import MAGIC
from lmcore.mapping import HUGE_PAGE, address_of, map_whole
from lmcore.output import StrPath, as_path
from lmcore.spill.memory import machine_bytes

__all__ = ["repays"]

LEAST_BYTES = 32 << 20  # a smaller model gains next to nothing
MOST_SECONDS = 5.0

_MAPPED_FORMATS = MAGIC, b"mmap lm http"  # ours and KenLM's

# The first Linux that caches each file system in huge pages. An overlay may lie on either.
_SINCE = {"xfs": (5, 18), "ext4": (6, 16), "overlay": (6, 16)}
_SETTING = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_MOUNTS = Path("/proc/self/mountinfo")

_LONGEST_RUN = 8  # huge pages that are written out in one request
_MOST_FAILURES = 2  # in a row
_LOCK_POLL = 0.005  # seconds

# Linux's numbers, which Python does not name.
_POPULATE_READ = 22  # for madvise; where a read would raise SIGBUS, it gives an error
_WRITE_AND_WAIT = 7  # for sync_file_range
_PRESENT, _OURS_ALONE = 1 << 63, 1 << 56  # in an entry of /proc/self/pagemap


def repays(model: StrPath, texts: Iterable[StrPath]) -> bool:
    """Whether scoring these files gains what `recache` may cost. A pipe counts as empty."""
    return sum(map(_size_of, texts)) >= _size_of(model)


def _size_of(path: StrPath) -> int:
    with contextlib.suppress(OSError, TypeError, ValueError):
        status = os.fstat(0) if path == "-" else as_path(path).stat()
        if stat.S_ISREG(status.st_mode):
            return status.st_size
    return 0


def recache(path: StrPath) -> None:
    """Replace a model file's small pages, as far as the system and MOST_SECONDS allow.

    Call it before mapping the file: a page that any process has mapped cannot be dropped.
    Anything else at `path` is left alone, and its faults are for the caller to find.
    """
    if sys.platform != "linux" or _is_switched_off() or path == "-":
        return
    size = _size_of(path)
    if size < LEAST_BYTES or size > machine_bytes() // 2:
        return
    deadline = time.monotonic() + MOST_SECONDS
    with contextlib.suppress(OSError, ValueError), open(path, "rb", buffering=0) as file:
        descriptor = file.fileno()
        if file.read(64).startswith(_MAPPED_FORMATS) and can_have_huge_pages(descriptor):
            with _pages_of(descriptor) as pages, _turn(descriptor, pages, deadline):
                _replace_small(pages, deadline, f"Reading {path} into huge pages")


def _is_switched_off() -> bool:
    return os.environ.get("LMCORE_HUGE_PAGES", "").lower() in ("0", "false", "no", "off")


def can_have_huge_pages(descriptor: int) -> bool:
    """Whether this Linux, as it is set up, caches this open file's file system in huge pages."""
    if not _SETTING.exists() or "[never]" in _SETTING.read_text():
        return False
    if b"THP_enabled:\t0" in Path("/proc/self/status").read_bytes():
        return False
    if int(_SETTING.with_name("hpage_pmd_size").read_text()) != HUGE_PAGE:
        return False
    since = _SINCE.get(_file_system(descriptor))
    release = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    return since is not None and release >= since


def _file_system(descriptor: int) -> str:
    about = Path(f"/proc/self/fdinfo/{descriptor}").read_bytes()
    mount = re.search(rb"^mnt_id:\s*(\d+)", about, re.MULTILINE)
    found = mount and re.search(rb"^%b .*? - (\w+)" % mount[1], _MOUNTS.read_bytes(), re.MULTILINE)
    return found[1].decode() if found else ""


@contextlib.contextmanager
def _turn(descriptor: int, pages: _Pages, deadline: float) -> Iterator[None]:
    """Of workers that start together one does the work, and the rest keep off its pages."""
    import fcntl

    def locked(kind: int) -> bool:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
            return True
        return False

    if not locked(fcntl.LOCK_EX):
        if pages.look_at(pages.count - 1)[0]:  # the work ends there, so none is left to wait for
            raise BlockingIOError
        while not locked(fcntl.LOCK_EX) and not locked(fcntl.LOCK_SH):  # no worker's lock is shared
            if time.monotonic() >= deadline:
                raise TimeoutError
            time.sleep(_LOCK_POLL)
    try:
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing would not do, had another thread forked


class _Pages:
    """A file's place in the cache, by the number of each whole huge page."""

    def __init__(self, descriptor: int, mapped: mmap.mmap, page_map: int) -> None:
        self._descriptor, self._mapped, self._page_map = descriptor, mapped, page_map
        self._address = address_of(mapped)
        self._must_write_whole = _file_system(descriptor) == "overlay"  # it writes out no range
        self.count = len(mapped) // HUGE_PAGE
        if self._address % HUGE_PAGE:
            raise OSError("this system does not map the file in huge pages")

    def _flags(self, offset: int) -> int:
        place = 8 * ((self._address + offset) // mmap.PAGESIZE)
        return int.from_bytes(os.pread(self._page_map, 8, place), sys.byteorder)

    def look_at(self, page: int) -> tuple[bool, bool]:
        """Whether it is huge, and whether nobody else has it mapped. It is read if not cached."""
        start = page * HUGE_PAGE
        self._mapped.madvise(_POPULATE_READ, start, 1)  # of a huge page, this maps the end too
        first, last = self._flags(start), self._flags(start + HUGE_PAGE - 1)
        self._mapped.madvise(mmap.MADV_DONTNEED, start, HUGE_PAGE)
        return bool(last & _PRESENT), bool(first & _OURS_ALONE)

    def drop(self, first: int, count: int, deadline: float) -> None:
        """Pages that were just written must reach the disk before they can go."""
        span = first * HUGE_PAGE, count * HUGE_PAGE
        if self._must_write_whole:
            _write_out_whole(self._descriptor, deadline)
            self._must_write_whole = False
        write_out = ctypes.CDLL(None).sync_file_range
        write_out(self._descriptor, *map(ctypes.c_int64, span), _WRITE_AND_WAIT)
        os.posix_fadvise(self._descriptor, *span, os.POSIX_FADV_DONTNEED)


def _write_out_whole(descriptor: int, deadline: float) -> None:
    """That can take long for a large download, so it may be left to go on by itself."""

    def write_out(own: int) -> None:
        with contextlib.suppress(OSError), open(own, "rb", buffering=0):
            os.fdatasync(own)

    writing = threading.Thread(target=write_out, args=(os.dup(descriptor),), daemon=True)
    writing.start()
    writing.join(max(0, deadline - time.monotonic()))
    if writing.is_alive():
        raise TimeoutError


@contextlib.contextmanager
def _pages_of(descriptor: int) -> Iterator[_Pages]:
    with (
        map_whole(descriptor) as mapped,
        open("/proc/self/pagemap", "rb", buffering=0) as page_map,
    ):
        yield _Pages(descriptor, mapped, page_map.fileno())


def _replace_small(pages: _Pages, deadline: float, activity: str) -> None:
    """Runs of pages start at one and grow while they succeed, so a failure costs little."""
    run: list[int] = []
    length, failures = 1, 0
    with progress.task(activity, pages.count * HUGE_PAGE) as advance:
        for page in range(pages.count):
            if failures == _MOST_FAILURES or time.monotonic() >= deadline:
                break
            huge, unshared = pages.look_at(page)
            if wanted := unshared and not huge:
                run.append(page)
            if run and (not wanted or len(run) == length or page == pages.count - 1):
                pages.drop(run[0], len(run), deadline)
                if sum(pages.look_at(each)[0] for each in run):
                    length, failures = min(2 * length, _LONGEST_RUN), 0
                else:
                    length, failures = 1, failures + 1
                run = []
            advance(HUGE_PAGE)
