"""What becomes of freed memory. These do nothing where the C library is not glibc."""

from __future__ import annotations

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from contextvars import ContextVar

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # mallopt's options
_REUSING = {_M_ARENA_MAX: 1, _M_MMAP_MAX: 0, _M_TRIM_THRESHOLD: -1}
_DEFAULTS = {_M_MMAP_MAX: 1 << 16, _M_TRIM_THRESHOLD: 1 << 17}

_is_reusing = ContextVar("is_reusing", default=False)


def release_freed() -> None:
    """Give freed memory back to the system."""
    _call("malloc_trim", 0)


def release_stranded() -> None:
    """Do so unless all threads share a heap. Else what one has freed is of no use to another."""
    if not _is_reusing.get():
        release_freed()


def share_one_heap() -> None:
    """Have later threads use the first one's heap. A heap of its own takes 64M of addresses."""
    _call("mallopt", _M_ARENA_MAX, 1)


@contextlib.contextmanager
def reusing_freed() -> Iterator[None]:
    """Keep freed memory for new arrays instead, as the system is slow to give fresh pages.

    This is for commands alone, since the process's threads share one heap from then on.
    """
    for option in _REUSING.items():
        _call("mallopt", *option)
    token = _is_reusing.set(True)
    try:
        yield
    finally:
        _is_reusing.reset(token)
        for option in _DEFAULTS.items():
            _call("mallopt", *option)


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            getattr(ctypes.CDLL(None), function)(*arguments)
