"""Map a file so that Linux can give it huge pages: it must ask for them, and start on one."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import sys
from collections.abc import Iterator

import numpy as np

HUGE_PAGE = 1 << 21


def address_of(mapped: mmap.mmap) -> int:
    return int(np.frombuffer(mapped, np.uint8).ctypes.data)


def map_whole(descriptor: int) -> mmap.mmap:
    """For reading. Linux aligns the mapping itself on ext4 and XFS, but not on an overlay."""
    mapped = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
    if sys.platform == "linux" and len(mapped) >= HUGE_PAGE and address_of(mapped) % HUGE_PAGE:
        with contextlib.suppress(OSError), _aligned_gap(len(mapped)):
            first, mapped = mapped, mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
            first.close()
    with contextlib.suppress(OSError, AttributeError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    return mapped


def mapping_of(array: object) -> mmap.mmap | None:
    """The mapped file that an array lies in, if any."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array


def drop_pages(mapped: mmap.mmap) -> None:
    """Take a mapped file's pages out of the resident size. The system's cache still has them."""
    with contextlib.suppress(OSError, AttributeError):
        mapped.madvise(mmap.MADV_DONTNEED)


@contextlib.contextmanager
def _aligned_gap(size: int) -> Iterator[None]:
    """Leave a gap of just this size in the address space, where the next such mapping will go.

    Python's `mmap` takes no address. Should the mapping go elsewhere, it is merely not aligned.
    """
    libc = ctypes.CDLL(None)
    libc.mmap.restype = ctypes.c_ssize_t
    size += -size % mmap.PAGESIZE
    room, flags = size + 2 * HUGE_PAGE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    start = libc.mmap(None, ctypes.c_size_t(room), 0, flags, -1, ctypes.c_long(0))  # unreadable
    if start == -1:
        raise OSError("there is no room")

    def release(first: int, end: int) -> None:
        libc.munmap(ctypes.c_void_p(first), ctypes.c_size_t(end - first))

    gap = start + HUGE_PAGE - start % HUGE_PAGE
    release(gap, gap + size)
    try:
        yield
    finally:
        release(start, gap)
        release(gap + size, start + room)
