"""What `--memory` means: a bound on the resident size, less what cannot go to disk."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path

from lmcore.errors import InputError, warn
from lmcore.kernel import Kernels
from lmcore.spill.heap import share_one_heap

MEGABYTE = 1 << 20

_SLACK = 24 * MEGABYTE  # stacks, decompressors, code loaded later, and gaps in the heap
_LEAST_FREE = 16 * MEGABYTE
_USUAL_RESIDENT = 128 * MEGABYTE
_USUAL_MACHINE = 4096 * MEGABYTE
_ADDRESSES, _RESIDENT, _DATA = 0, 1, 5  # fields of /proc/self/statm
_SIZE = re.compile(r"(\d{1,20}(?:\.\d+)?) ?(?:(%)|([kmgt]?)(?:i?b)?)", re.IGNORECASE)


def parse_size(size: int | str, name: str = "memory") -> int:
    """Bytes, from a number of them or from text such as 512M, 1.5G or 40% (of the memory)."""
    found = _SIZE.fullmatch(str(size).strip())
    if found:
        unit = machine_bytes() / 100 if found[2] else 1024 ** " kmgt".index(found[3].lower() or " ")
        if float(found[1]) * unit >= 1024:
            return int(float(found[1]) * unit)
    raise InputError(f"{name} must be a size of 1K or more, such as 512M or 4G, not {size!r}")


def machine_bytes() -> int:
    """The machine's memory, or what a container's limit or `ulimit` leaves if that is less."""
    total = _windows_memory() if sys.platform == "win32" else _USUAL_MACHINE
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", limit).read_text()))
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, _ADDRESSES), (resource.RLIMIT_DATA, _DATA)):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                total = min(total, max(most - (_own_size(used) or 0), _LEAST_FREE))
    return total


def _own_size(field: int) -> int | None:
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[field]) * mmap.PAGESIZE
    return None


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("size", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _windows_memory() -> int:
    status = _MemoryStatus(size=ctypes.sizeof(_MemoryStatus))
    system = ctypes.windll.kernel32  # type: ignore[attr-defined, unused-ignore]
    return (
        status.physical if system.GlobalMemoryStatusEx(ctypes.pointer(status)) else _USUAL_MACHINE
    )


def resident_bytes() -> int:
    """The size of this process once it has kernels, as compiling one leaves it larger."""
    Kernels("lmcore.spill.sort_kernels").sort_segments  # noqa: B018
    return _own_size(_RESIDENT) or _USUAL_RESIDENT


def _are_addresses_limited() -> bool:
    if sys.platform != "linux":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


class Budget:
    """`free` is what remains of the bound for buffers."""

    def __init__(self, bound: int | None, taken: int = 0) -> None:
        """`taken` bytes of the bound are in use already. No bound means half of the machine."""
        self.bound, self._taken = bound, taken + _SLACK
        self.whole = bound or machine_bytes() // 2
        self._least = min(self.whole, _LEAST_FREE)
        self._room = self.whole - self._taken
        if self._room > (machine := machine_bytes()):  # a bound is no promise of memory
            self._room = machine // 2
        self._must_warn = bound is not None
        self.set_aside(0, "the process")

    @classmethod
    def of_process(cls, bound: int | None, resident: Callable[[], int] = resident_bytes) -> Budget:
        """For a command, whose bound covers the `resident` size that it has with its kernels."""
        if is_limited := _are_addresses_limited():
            share_one_heap()
        taken = resident() if bound or is_limited else 0  # loading them takes addresses too
        return cls(bound, taken if bound else 0)

    def set_aside(self, size: int, what: str) -> None:
        """Leave `size` bytes, in place of any earlier amount, for what must stay in memory."""
        self.leave_buffers(self._room - size)
        if self._must_warn and not self.holds(size):
            self._must_warn = False
            needed = self._taken + size + self._least
            warn(
                f"{what} will take {-(-needed // MEGABYTE)}M or more, so the memory bound limits "
                "only the buffers; raise it to have it kept"
            )

    def hold_back(self, size: int) -> None:
        """Keep this many bytes from the buffers for good."""
        self._room -= size
        self.leave_buffers(self.free - size)

    def holds(self, size: int) -> bool:
        """Whether the bound has room for `size` bytes, the process and the smallest buffers."""
        return self._taken + size + self._least <= self.whole

    def leave_buffers(self, size: int) -> None:
        """Make this many bytes `free`, but no fewer than the smallest buffers take."""
        self.free = max(size, self._least)
