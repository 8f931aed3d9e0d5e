"""Refuse, before the long work, a job that the machine's memory or disks cannot hold."""

from __future__ import annotations

import contextlib
import os
import shutil
from typing import NamedTuple

from lmcore.errors import FileError, InputError, LMError, warn
from lmcore.output import StrPath
from lmcore.spill.memory import MEGABYTE, machine_bytes

_SURE_SHARE = 2 / 3  # of a rough size: a job seldom takes less


def size_text(size: int) -> str:
    """As `--memory` would take it."""
    return f"{size / (1 << 30):,.1f}G" if size >= 1 << 30 else f"{-(-size // MEGABYTE)}M"


def check_memory(job: str, size: int, remedy: str, *, rough: bool = False) -> None:
    """A `rough` size may be too high, so one that is only a little too much gets a warning."""
    machine = machine_bytes()
    error = InputError(
        f"{job} takes about {size_text(size)} of memory, and this process may use "
        f"{size_text(machine)}; {remedy}"
    )
    _compare(size, machine, rough, error)


def check_disks(
    job: str, out: StrPath | None, size: int, folder: StrPath, spilled: int, *, rough: bool = True
) -> None:
    """`size` bytes go to the file `out`, after roughly `spilled` have gone to files in `folder`."""
    is_file = out is not None and out != "-" and (os.path.isfile(out) or not os.path.exists(out))
    home = _disk(os.path.dirname(os.path.realpath(out or "."))) if is_file else None
    if home:
        error = FileError(
            f"{job} writes about {size_text(size)} to {out}, and its disk has "
            f"{size_text(home.free)} free; make room, or choose another disk"
        )
        _compare(size, home.free, rough, error)
    if spilled and (temporary := _disk(folder)):
        if home and home.device == temporary.device:
            spilled = max(spilled, size + min(size, spilled))  # the file is copied from its parts
        error = FileError(
            f"{job} needs about {size_text(spilled)} of disk, and {folder} has "
            f"{size_text(temporary.free)} free; name a folder that has room with --temp-dir"
        )
        _compare(spilled, temporary.free, True, error)


def _compare(size: int, room: int, rough: bool, error: LMError) -> None:
    if size * (_SURE_SHARE if rough else 1) > room:
        raise error
    if size > room:
        warn(f"this may not fit: {error}")


class _Disk(NamedTuple):
    device: int
    free: int


def _disk(folder: StrPath) -> _Disk | None:
    """None if it is not known. Some network and virtual file systems give a size of 0."""
    with contextlib.suppress(OSError):
        if (usage := shutil.disk_usage(folder)).total:
            return _Disk(os.stat(folder).st_dev, usage.free)
    return None
