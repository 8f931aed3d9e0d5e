"""From files, folders and globs to shards, each with a name for its output."""

from __future__ import annotations

import contextlib
import glob
import itertools
import os
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from lmcore.errors import FileError, InputError, counted, file_error, warn
from lmcore.output import as_path
from lmcore_filter.folder import REJECTED, STATE, outputs_of
from lmcore_filter.settings import Shard

_NOT_DATA = {REJECTED, "_SUCCESS", "_metadata", "_common_metadata"}
_WILDCARD = re.compile(r"[*?[]")


def find_shards(inputs: Sequence[str], out: str, others: Sequence[str]) -> list[Shard]:
    """`others` are the job's other files, which are no shards and must not be overwritten."""
    folder = Path(os.path.realpath(as_path(out)))
    taken = {_file_id(path) for path in others}
    found: dict[tuple[int, int] | None, tuple[Path, Path]] = {}
    repeats = 0
    for given in inputs:
        files = list(_files(given, folder))
        if not files:
            raise FileError(f"{given}: no files are there to filter")
        for path, name in files:
            identity = _file_id(path)
            if identity is None or (identity in taken and path == Path(given)):
                _shard(path, name)
                raise InputError(f"{given} is the model and an input; check the arguments")
            repeats += identity in found
            if identity not in taken:
                found.setdefault(identity, (path, name))
    if repeats:
        warn(f"{counted(repeats, 'input')} named a file again; each file is filtered once")
    paths, names = [path for path, _ in found.values()], [name for _, name in found.values()]
    if _clash(names):
        whole = [Path(os.path.abspath(path)) for path in paths]
        root = os.path.commonpath(whole)
        names = [path.relative_to(root) for path in whole]
    shards = list(map(_shard, paths, names))
    for shard in shards:
        if Path(shard.name).parts[0] in (STATE, REJECTED):
            raise InputError(f"{shard.label}: the output folder uses that name itself; rename it")
        for output in outputs_of(Path(out), shard):
            if (identity := _file_id(output)) and (identity in found or identity in taken):
                raise InputError(f"{output} is an input and would be overwritten; change --out")
    return shards


def _clash(names: list[Path]) -> bool:
    distinct = {str(name).casefold() for name in names}
    folders = {str(parent).casefold() for name in names for parent in name.parents}
    return len(distinct) < len(names) or not distinct.isdisjoint(folders)


def _file_id(path: str | Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None


def _files(given: str, out: Path) -> Iterator[tuple[Path, Path]]:
    """Each file and its name below what was given. Searches pass over earlier runs' output."""
    path = as_path(given)
    if given == "-":
        raise InputError("standard input cannot be resumed or read twice; save it to a file")
    if re.match(r"\w+://", given):
        raise InputError(f"{given}: URLs are not read; fetch the files, or mount their storage")
    if os.path.isdir(path):
        base, matches = path, [path]
    elif os.path.lexists(path) or not _WILDCARD.search(given):
        yield path, Path(path.name)
        return
    else:
        base = Path(*itertools.takewhile(lambda part: not _WILDCARD.search(part), path.parts))
        matches = sorted(map(Path, glob.glob(given, recursive=True)))
    is_apart = not base.resolve().is_relative_to(out)
    for file in dict.fromkeys(file for match in matches for file in _walk(match, ())):
        name = file.relative_to(base)
        is_output = is_apart and file.parent.resolve().is_relative_to(out)
        if is_output and not (out / STATE).is_dir():
            raise InputError(f"{file} is an input inside the output folder; change --out")
        if not is_output and _NOT_DATA.isdisjoint(name.parts):
            yield file, Path(*(part for part in name.parts if part != ".."))


def _walk(path: Path, above: tuple[tuple[int, int] | None, ...]) -> Iterator[Path]:
    if not os.path.isdir(path):
        yield path
    elif (identity := _file_id(path)) not in above:  # links may form a loop
        try:
            names = sorted(name for name in os.listdir(path) if not name.startswith("."))
        except OSError as error:
            raise file_error("read", path, error) from None
        for name in names:
            yield from _walk(path / name, (*above, identity))


def _shard(path: Path, name: Path) -> Shard:
    try:
        status = path.stat()
    except OSError as error:
        raise file_error("read", path, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or device, which cannot be resumed; save it to a file")
    version = status.st_size, status.st_mtime_ns, (status.st_ino, status.st_ctime_ns)
    return Shard(str(path), str(path.absolute()), name.as_posix(), *version)
