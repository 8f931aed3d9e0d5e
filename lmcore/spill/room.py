"""Refuse, before the long work, a job that the machine's memory or disks cannot hold."""

from __future__ import annotations

import contextlib
import os
import shutil
from typing import NamedTuple

from lmcore.errors import FileError, InputError
from lmcore.output import StrPath
from lmcore.spill.memory import MEGABYTE, machine_bytes


def size_text(size: int) -> str:
    """As `--memory` would take it."""
    return f"{size / (1 << 30):,.1f}G" if size >= 1 << 30 else f"{-(-size // MEGABYTE)}M"


def check_memory(job: str, size: int, remedy: str) -> None:
    if size > (machine := machine_bytes()):
        raise InputError(
            f"{job} takes about {size_text(size)} of memory, and this process may use "
            f"{size_text(machine)}; {remedy}"
        )


def check_disks(job: str, out: StrPath | None, size: int, folder: StrPath, spilled: int) -> None:
    """`size` bytes go to the file `out`, after `spilled` have gone to files in `folder`."""
    is_file = out is not None and out != "-" and (os.path.isfile(out) or not os.path.exists(out))
    home, temporary = _disk(os.path.dirname(os.path.realpath(out or "."))), _disk(folder)
    if is_file and home and size > home.free:
        raise FileError(
            f"{job} writes about {size_text(size)} to {out}, and its disk has "
            f"{size_text(home.free)} free; make room, or choose another disk"
        )
    if is_file and home and temporary and home.device == temporary.device:
        spilled = max(spilled, size + min(size, spilled))  # the file is copied from its parts
    if temporary and spilled > temporary.free:
        raise FileError(
            f"{job} needs about {size_text(spilled)} of disk, and {folder} has "
            f"{size_text(temporary.free)} free; name a folder that has room with --temp-dir"
        )


class _Disk(NamedTuple):
    device: int
    free: int


def _disk(folder: StrPath) -> _Disk | None:
    """None if it is not known. Some network and virtual file systems give a size of 0."""
    with contextlib.suppress(OSError):
        if (usage := shutil.disk_usage(folder)).total:
            return _Disk(os.stat(folder).st_dev, usage.free)
    return None
