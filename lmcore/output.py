"""Write a file whole or not at all, and never over something that the user would miss."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from lmcore.errors import InputError, LMError, file_error
from lmcore.text.compression import MAGIC_SIZE, compressing, compression_of, decompressing
from lmcore.text.controls import visible_text

__all__ = [
    "StrPath",
    "as_path",
    "atomic_write",
    "check_output",
    "check_writable",
    "compressing",
    "renamed_when_done",
]

StrPath = str | os.PathLike[str]

_BINARY_MODEL = re.compile(rb"\x89LMCORE|mmap lm http")  # our models and indexes; KenLM's
_ARPA_HEADER = re.compile(rb"\\data\\\s+ngram\s+\d+\s*=", re.IGNORECASE)
_IS_WINDOWS = os.name == "nt"
_DELETE_ON_CLOSE = getattr(os, "O_TEMPORARY", 0)
_HEAD_SIZE = 1 << 20
_DESCRIPTOR = re.compile(r"/dev/fd/(\d{1,9})")
_STANDARD_STREAMS = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}


def as_path(path: object) -> Path:
    """A user's file name, checked."""
    return Path(_file_name(path))


def _file_name(path: object) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"expected a path, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    return name


def check_output(
    path: StrPath, *inputs: StrPath, overwrite: bool = False, own: bytes | None = None
) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy something.

    It is never one of `inputs`. Without `overwrite`, a file that is there must be empty, a model
    or an index, or start with a match of `own`, a regular expression for the caller's format.
    """
    check_writable(path)
    refuse_overwrite(path, *inputs)
    if overwrite or _descriptor(path) is not None or not os.path.isfile(path):
        return
    if os.path.getsize(path) and not _is_replaceable(_head(path), own):
        raise InputError(
            f"{path} exists and is no model or index; choose another name for the output, or "
            "give --overwrite to replace it"
        )


def _head(path: StrPath) -> bytes:
    """A file's first bytes, decompressed; none if they cannot be read."""
    with contextlib.suppress(Exception), open(path, "rb") as file:  # decompressors' errors vary
        compression = compression_of(file.read(MAGIC_SIZE))
        file.seek(0)
        return (decompressing(file, compression) if compression else file).read(_HEAD_SIZE)
    return b""


def _is_replaceable(head: bytes, own: bytes | None) -> bool:
    is_arpa = _ARPA_HEADER.search(head.replace(b"\0", b""))  # UTF-16 too
    return bool(is_arpa or _BINARY_MODEL.match(head) or (own and re.match(own, head)))


def check_writable(path: StrPath) -> None:
    """Refuse now, before long work, an output that could not be written at the end of it."""
    try:
        if _is_stream(path):
            return
        folder = os.path.dirname(os.path.realpath(path))
        if not os.path.isdir(folder):
            raise _os_error(errno.ENOENT)
        if not os.access(folder, os.W_OK):
            raise _os_error(errno.EACCES)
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
def atomic_write(
    path: StrPath, *, compress: bool = False, durable: bool = True
) -> Iterator[BinaryIO]:
    """Yield a file that takes the name `path` only once it is complete.

    "-" is standard output. With `compress`, a name that ends in .gz, .bz2, .xz or .zst is
    compressed accordingly. Without `durable` it does not wait for the disk, which is many times
    quicker for a small file: a killed process still leaves no half of one, but a power cut may.
    """
    name = _file_name(path)
    try:
        with _open_stream(path) if _is_stream(path) else _replacing(name, durable) as file:
            suffix = os.path.splitext(name)[1] if compress else ""
            with compressing(file, suffix) as writer:
                yield writer
    except (LMError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_error("write", "standard output" if path == "-" else path, error) from None


def _os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def _descriptor(path: StrPath) -> int | None:
    """The open file that a name such as /dev/stdout stands for. Path("-") is a file's name."""
    name = _file_name(path)
    if found := _DESCRIPTOR.fullmatch(name):
        return int(found[1])
    return None if name == "-" and path != "-" else _STANDARD_STREAMS.get(name)


def _is_stream(path: StrPath) -> bool:
    """Whether this is a pipe or device, which is written to and not replaced. A folder raises."""
    if _descriptor(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = stat.S_IFDIR if _file_name(path).endswith(os.sep) else stat.S_IFREG
    if stat.S_ISDIR(mode):
        raise _os_error(errno.EISDIR)
    return not stat.S_ISREG(mode)


def _open_stream(path: StrPath) -> BinaryIO:
    """An inherited file is not opened anew, which would lose its place in the file."""
    descriptor = _descriptor(path)
    raw = io.FileIO(path if descriptor is None else os.dup(descriptor), "wb")
    return _Terminal(raw) if raw.isatty() else io.BufferedWriter(raw)


class _Terminal(io.BufferedWriter):
    """Shows the control characters of a model's words, in place of obeying them."""

    def write(self, content: Any, /) -> int:
        view = memoryview(content)
        super().write(visible_text(view.tobytes()))
        return view.nbytes


@contextlib.contextmanager
def renamed_when_done(path: str) -> Iterator[str]:
    """Yield a temporary name, whose file then becomes `path`, or is removed on failure.

    This is the bare core of `atomic_write`, for thousands of small files in one checked folder.
    """
    folder, name = os.path.split(path)
    temporary = os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        yield temporary
        _rename(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise


@contextlib.contextmanager
def _replacing(path: str, durable: bool) -> Iterator[BinaryIO]:
    path = os.path.realpath(path) if os.path.islink(path) else path
    if not os.path.isabs(path):  # the working folder may change meanwhile
        path = os.path.join(os.getcwd(), path)
    folder = os.path.dirname(path)
    with renamed_when_done(path) as temporary:
        unnamed = _open_unnamed(folder) if durable else None
        with open(temporary, "xb") if unnamed is None else open(unnamed, "wb") as file:
            yield cast(BinaryIO, file)
            if durable:
                file.flush()
                os.fsync(file.fileno())
            if unnamed is not None:  # passing a descriptor selects linkat, which follows the link
                os.link(f"/proc/self/fd/{unnamed}", temporary, src_dir_fd=unnamed)
        with contextlib.suppress(OSError):
            os.chmod(temporary, stat.S_IMODE(os.stat(path).st_mode))
    if durable:
        _sync_folder(folder)


def _rename(temporary: str, path: str) -> None:
    """Windows cannot replace a file that a process has mapped, but can move it out of the way."""
    try:
        os.replace(temporary, path)
    except PermissionError:
        if not _IS_WINDOWS:
            raise
        old = f"{temporary}.old"
        os.replace(path, old)
        try:
            os.replace(temporary, path)
        except BaseException:
            os.replace(old, path)
            raise
        _remove_mapped(old)


def _remove_mapped(path: str) -> None:
    """Windows may refuse to delete a mapped file now, but will once its last user has closed it."""
    try:
        os.unlink(path)
    except OSError:
        with contextlib.suppress(OSError):
            os.close(os.open(path, os.O_RDONLY | _DELETE_ON_CLOSE))


def _open_unnamed(folder: str) -> int | None:
    """A file with no name yet, where the system has them: a killed writer then leaves nothing."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _sync_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # not every system can open or sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
