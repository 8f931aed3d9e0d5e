"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from lmcore.errors import InputError, LMError, file_error
from lmcore.text.compression import compressing

StrPath = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"expected a path, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    return Path(name)


def _target(path: StrPath) -> Path:
    return as_path("/dev/stdout" if path == "-" else path)


def check_writable(path: StrPath) -> None:
    """Refuse now, before long work, an output that could not be written at the end of it."""
    target = _target(path)
    try:
        if target.is_dir() or os.fsdecode(path).endswith(os.sep):
            code = errno.EISDIR
        elif _is_stream(target):
            return
        elif not (folder := Path(os.path.realpath(target)).parent).is_dir():
            code = errno.ENOENT
        elif not os.access(folder, os.W_OK):
            code = errno.EACCES
        else:
            return
        raise OSError(code, os.strerror(code))
    except OSError as error:
        raise file_error("write", path, error) from None


def refuse_overwrite(output: StrPath, *inputs: StrPath) -> None:
    for source in inputs:
        with contextlib.suppress(OSError):
            status = os.fstat(0) if source == "-" else os.stat(source)
            if (
                output != "-"
                and os.path.isfile(output)
                and os.path.samestat(os.stat(output), status)
            ):
                raise InputError(f"{output} is also an input; choose another name for the output")


@contextlib.contextmanager
def atomic_write(path: StrPath, *, compress: bool = False) -> Iterator[BinaryIO]:
    """Yield a file that takes the name `path` only once it is complete and on disk.

    "-" is standard output. With `compress`, a name that ends in .gz, .bz2, .xz or .zst is
    compressed accordingly.
    """
    target = _target(path)
    check_writable(path)
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(
                _open_stream(target) if _is_stream(target) else _replacing(target)
            )
            yield stack.enter_context(compressing(file, target.suffix)) if compress else file
    except (LMError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_error("write", path, error) from None


def _descriptor(path: Path) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    if found := re.fullmatch(r"/dev/fd/(\d{1,9})", path.as_posix()):
        return int(found[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(path.as_posix())


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or device, which must be written to and not replaced."""
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def _open_stream(path: Path) -> BinaryIO:
    """An inherited file is not opened anew, which would lose its place in the file."""
    descriptor = _descriptor(path)
    return open(path if descriptor is None else os.dup(descriptor), "wb")


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.tmp")
    unnamed = _open_unnamed(path.parent)
    try:
        with open(temporary, "xb") if unnamed is None else open(unnamed, "wb") as file:
            yield cast(BinaryIO, file)
            file.flush()
            os.fsync(file.fileno())
            if unnamed is not None:  # passing a descriptor selects linkat, which follows the link
                os.link(f"/proc/self/fd/{unnamed}", temporary, src_dir_fd=unnamed)
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _open_unnamed(folder: Path) -> int | None:
    """A file with no name yet, where the system has them: a killed writer then leaves nothing."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can open or sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
