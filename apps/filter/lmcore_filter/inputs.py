"""From files, folders, globs and URLs to shards, each with a name for its output.

A shard has its file's name, or its path below the folder or the glob's fixed part. If two names
would clash, all are taken from the inputs' common folder. Searches pass over earlier output and the
models. A run that would overwrite an input is refused before it starts.
"""

from __future__ import annotations

import functools
import itertools
import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from lmcore.errors import FileError, InputError, counted, file_error, warn
from lmcore.output import as_path
from lmcore.text import file_id, files_under
from lmcore_filter.folder import REJECTED, STATE, Folder, outputs_of
from lmcore_filter.settings import Shard
from lmcore_filter.storage import is_url, without_password

_WILDCARD = re.compile(r"[*?[]")
_WET_ENDING = re.compile(r"(\.warc)?(\.wet)?(?P<compression>\.(gz|bz2|xz|zstd?))?$", re.IGNORECASE)


def find_shards(
    inputs: Sequence[str], out: Folder, others: Sequence[str], kind: str | None
) -> list[Shard]:
    """`others` are the job's other files, which are no shards and must not be overwritten."""
    taken = {file_id(path) for path in others} - {None}
    found: dict[object, Shard] = {}
    repeats = 0
    for location in inputs:
        files = list((_remote_files if is_url(location) else _local_files)(location, out))
        if all(identity in taken for identity, _ in files):
            if [shard.label for _, shard in files] == [str(Path(location))]:
                raise InputError(f"{location} is the model and an input; check the arguments")
            raise FileError(f"{without_password(location)}: no files are there to filter")
        for identity, shard in files:
            repeats += identity in found
            if identity not in taken:
                found.setdefault(identity, shard)
    if repeats:
        warn(f"{counted(repeats, 'input')} named a file again; each file is filtered once")
    shards = _named(list(found.values()), kind)
    for shard in shards:
        if shard.name.partition("/")[0] in (STATE, REJECTED):
            raise InputError(f"{shard.label}: the output folder uses that name itself; rename it")
    outputs = {name for shard in shards for name in outputs_of(shard)}
    is_local = out.storage.is_local
    for path in map(out.file, out.storage.stamps(out.path, outputs) if is_local else outputs):
        identity = file_id(path) if is_local else path
        if identity in found or identity in taken:
            shown = without_password(path)
            raise InputError(f"{shown} is an input and would be overwritten; change --out")
    return shards


def _named(shards: list[Shard], kind: str | None) -> list[Shard]:
    """If two names clash, all are taken from the inputs' common folder."""
    names = [_output_name(shard.name, kind) for shard in shards]
    if _clash(names):
        paths = [_parts(shard) for shard in shards]
        levels = zip(*(parts[:-1] for parts in paths), strict=False)
        common = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
        names = [_output_name("/".join(parts[common:]), kind) for parts in paths]
        if name := _clash(names, str):
            raise InputError(f"two inputs would both be written to {name}; rename one")
    pairs = zip(shards, names, strict=True)
    return [shard if name == shard.name else shard._replace(name=name) for shard, name in pairs]


def _parts(shard: Shard) -> Sequence[str]:
    if is_url(shard.path):
        return [part for part in re.split(r":?/", shard.public_path) if part not in ("", ".", "..")]
    return Path(os.path.abspath(shard.path)).parts[1:]


def _output_name(name: str, kind: str | None) -> str:
    """The pages of x.warc.wet.gz go to x.jsonl.gz."""
    if kind == "wet" or (kind is None and ".wet" in name.lower()):
        ending = _WET_ENDING.search(name)
        if ending and (kind == "wet" or ending[2]):
            return f"{name[: ending.start()]}.jsonl{ending['compression'] or ''}"
    return name


def _clash(names: list[str], fold: Callable[[str], str] = str.casefold) -> str | None:
    """A name that comes twice, or that is also a folder's."""
    seen: set[str] = set()
    for name in map(fold, names):
        if name in seen:
            return name
        seen.add(name)
    folders = {name.rpartition("/")[0] for name in seen}
    above = {str(parent) for name in folders for parent in PurePosixPath(name).parents}
    return min(seen & (folders | above), default=None)


def _local_files(location: str, out: Folder) -> Iterator[tuple[object, Shard]]:
    """Each file's identity and its shard. Searches pass over earlier runs' output."""
    if location == "-":
        raise InputError("standard input cannot be resumed or read twice; save it to a file")
    output, here = Path(os.path.realpath(out.path)), os.getcwd()
    was_used = functools.cache(out.was_used)

    @functools.cache
    def is_in_output(folder: str) -> bool:
        return out.storage.is_local and Path(folder).resolve().is_relative_to(output)

    searched = str(as_path(location))
    if not os.path.isdir(searched):
        searched = os.path.dirname(_WILDCARD.split(searched)[0] if _is_glob(location) else searched)
    is_apart = not is_in_output(searched)
    for path, name in files_under(location):
        if is_apart and is_in_output(os.path.dirname(path)):
            if not was_used():
                raise InputError(f"{path} is an input inside the output folder; change --out")
            continue
        try:
            status = os.stat(path)
        except OSError as error:
            raise file_error("read", path, error) from None
        if not stat.S_ISREG(status.st_mode):
            raise InputError(
                f"{path} is a pipe or device, which cannot be resumed; save it to a file"
            )
        version = status.st_size, status.st_mtime_ns, (status.st_ino, status.st_ctime_ns)
        yield (status.st_dev, status.st_ino), Shard(path, os.path.join(here, path), name, *version)


def _is_glob(location: str) -> bool:
    return _WILDCARD.search(location) is not None and not os.path.lexists(location)


def _remote_files(location: str, out: Folder) -> Iterator[tuple[object, Shard]]:
    from lmcore_filter.remote import RemoteStorage

    files = RemoteStorage(location).files_under(location)
    is_apart = not f"{location}/".startswith(out.file(""))
    was_used = functools.cache(out.was_used)
    for url, name, stamp in files:
        label = without_password(url)
        if is_apart and url.startswith(out.file("")):
            if not was_used():
                raise InputError(f"{label} is an input inside the output folder; change --out")
            continue
        yield url, Shard(label, url, name, *stamp)
