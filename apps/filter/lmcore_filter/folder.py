"""The output folder, and the receipts that let a run resume.

    DIR/NAME                     a shard's kept records
    DIR/_rejected/NAME           its bad records, and NAME.reasons
    DIR/.lmcore/HASH.kept        a receipt: what NAME was made from, its size and time, its tally
    DIR/.lmcore/HASH.scores      for percentiles, a float64 for each line or row; HASH.scored
    DIR/.lmcore/run              the token of the run that may write here

A receipt is removed before its files are replaced and written after them.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xxhash

from lmcore.errors import FileError, InputError, counted, file_error, warn
from lmcore.output import atomic_write
from lmcore_filter.settings import Shard

STATE, REJECTED = ".lmcore", "_rejected"

_UNFINISHED = re.compile(r"\..+\.[0-9a-f]{12}\.tmp", re.DOTALL)


def outputs_of(out: Path, shard: Shard) -> tuple[Path, Path, Path]:
    """The kept records, the bad ones, and the reasons."""
    return out / shard.name, out / REJECTED / shard.name, out / REJECTED / f"{shard.name}.reasons"


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error("make the folder", path, error) from None


@dataclass(frozen=True)
class Folder:
    path: Path  # absolute
    token: str

    def state(self, shard: Shard, suffix: str) -> Path:
        return self.path / STATE / (xxhash.xxh3_128_hexdigest(os.fsencode(shard.name)) + suffix)

    def is_held(self) -> bool:
        with contextlib.suppress(OSError):
            return (self.path / STATE / "run").read_bytes() == self.token.encode()
        return False

    def check_held(self) -> None:
        if not self.is_held():
            raise FileError(
                f"{self.path} is not this run's: another run has taken it over, or a worker does "
                "not share the storage; run one job a folder, on storage that every machine mounts"
            )

    def release(self) -> None:
        """Tasks that are still running stop at their next check, wherever they are."""
        if self.is_held():
            (self.path / STATE / "run").unlink(missing_ok=True)

    def sweep(self, shards: Sequence[Shard]) -> None:
        """Remove what a killed writer leaves on a file system that has no unnamed files."""
        folders = {file.parent for shard in shards for file in outputs_of(self.path, shard)}
        inputs = {os.path.realpath(s.path) for s in shards if _UNFINISHED.search(s.path)}
        for folder in (*folders, self.path / STATE):
            with contextlib.suppress(OSError):
                for name in filter(_UNFINISHED.fullmatch, os.listdir(folder)):
                    if os.path.realpath(folder / name) not in inputs:
                        (folder / name).unlink()

    def refuse_replacing_others(self, shards: Sequence[Shard]) -> None:
        """An input may have changed, or have moved. If both, it is another with the same name."""
        for shard in shards:
            try:
                path, *version = json.loads(self.state(shard, ".kept").read_bytes())["source"]
            except (OSError, ValueError, KeyError, TypeError):
                continue
            is_other = path != os.path.realpath(shard.path) and version != [
                shard.size,
                shard.modified,
            ]
            if is_other and (self.path / shard.name).exists():
                raise InputError(
                    f"{self.path / shard.name} was made from {path}, and {shard.label} would "
                    "replace it; give another --out, or remove it"
                )

    def warn_of_strays(self, shards: Sequence[Shard]) -> None:
        ours = {self.state(shard, ".kept") for shard in shards}
        strays = []
        for receipt in sorted(set((self.path / STATE).glob("*.kept")) - ours):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                if (self.path / (name := json.loads(receipt.read_bytes())["name"])).exists():
                    strays.append(name)
        if strays:
            warn(
                f"{self.path} also holds {counted(len(strays), 'file')} from a run on other "
                f"inputs, such as {strays[0]}; they were left as they are"
            )


@contextlib.contextmanager
def held(out: str, shards: Sequence[Shard]) -> Iterator[Folder]:
    folder = Folder(Path(out).absolute(), os.urandom(8).hex())
    make_folder(folder.path)
    make_folder(folder.path / STATE)
    with atomic_write(folder.path / STATE / "run") as file:
        file.write(folder.token.encode())
    folder.sweep(shards)
    try:
        folder.refuse_replacing_others(shards)
        yield folder
    finally:
        if folder.is_held():
            folder.release()
            folder.sweep(shards)


class Receipt:
    """Says that some files are whole, and were made from this input under these settings."""

    def __init__(
        self, folder: Folder, shard: Shard, suffix: str, files: Sequence[Path], settings: object
    ) -> None:
        self._folder, self._shard, self._files = folder, shard, files
        self._path = folder.state(shard, suffix)
        source = shard.size, shard.modified, shard.identity
        self._key = xxhash.xxh3_128_hexdigest(ascii((source, settings)).encode())

    def read(self) -> tuple[dict[str, Any], bool] | None:
        """If it holds, its tally and whether an earlier run wrote it."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            found = json.loads(self._path.read_bytes())
            if found["seal"] == self._seal(found["tally"]):
                return found["tally"], found["run"] != self._folder.token
        return None

    def withdraw(self) -> None:
        self._folder.check_held()
        self._path.unlink(missing_ok=True)

    def write(self, tally: dict[str, Any]) -> None:
        shard = self._shard
        source = os.path.realpath(shard.path), shard.size, shard.modified
        content = {"name": shard.name, "source": source, "run": self._folder.token, "tally": tally}
        with atomic_write(self._path) as file:
            file.write(json.dumps({**content, "seal": self._seal(tally)}).encode())

    def _seal(self, tally: object) -> str:
        found = [file.stat() if file.exists() else None for file in self._files]
        versions = [status and (status.st_size, status.st_mtime_ns) for status in found]
        return xxhash.xxh3_128_hexdigest(json.dumps([self._key, versions, tally]).encode())
