"""A model's content as a backend has laid it out: built, converted, saved and opened."""

from __future__ import annotations

import contextlib
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from lmcore import container, progress
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arrays import CACHE_LINE, Array, aligned_zeros
from lmcore.config import Config
from lmcore.errors import BackendError, ConfigError, FormatError, LMError, file_error, warn
from lmcore.output import StrPath, as_path
from lmcore.plugins import registry
from lmcore.spec import MAX_ORDER, Image, Query, StreamedImage
from lmcore.table import NgramTable
from lmcore.text.code_pages import recoded
from lmcore.text.vocab import Vocabulary

KIND = "language model"

_WORDS, _IMAGE = "words", "image/"


class Origin(NamedTuple):
    """The file that holds a model, and its status when it did."""

    path: str
    status: tuple[int, int, int]
    checksum: int | None  # None for another tool's file

    @classmethod
    def of(cls, path: StrPath, checksum: int | None) -> Origin | None:
        with contextlib.suppress(OSError):
            if os.path.isfile(real := os.path.realpath(path)):
                status = os.stat(real)
                return cls(real, (status.st_ino, status.st_size, status.st_mtime_ns), checksum)
        return None

    @property
    def unchanged(self) -> bool:
        return Origin.of(self.path, self.checksum) == self


@dataclass(frozen=True)
class Stored:
    config: Config
    layout_version: int
    vocab: Vocabulary
    counts: tuple[int, ...]
    image: Image
    implied_unknown: bool = False
    origin: Origin | None = None
    foreign: bool = False
    from_lossy: bool = False  # its values came through a lossy config

    @property
    def lossy(self) -> bool:
        return self.from_lossy or self.config.lossy

    @property
    def components(self) -> dict[str, int]:
        """Bytes, by array. Another tool's image holds its own words."""
        sizes = {name: array.nbytes for name, array in self.image.items()}
        return sizes if self.foreign else {"word list": self.vocab.spellings.nbytes, **sizes}

    def query(self) -> Query:
        query: Query = self.config.plugin.hook.lmcore_query(
            image=self.image,
            options=self.config.options,
            order=len(self.counts),
            vocab=self.vocab,
            layout_version=self.layout_version,
        )
        return query

    def digest(self) -> str:
        """Tells models apart by content. `filter` keeps it in its receipts, so it cannot change."""
        digest = xxhash.xxh3_128(repr((str(self.config), self.counts)).encode())
        if self.origin and self.origin.checksum is not None:
            digest.update(repr(self.origin.checksum).encode())
        else:
            for array in self.image.values():
                digest.update(array.reshape(-1).view(np.uint8).data)
            if not self.foreign:
                digest.update(self.vocab.spellings.data)
        return digest.hexdigest()

    def recoded(self, encoding: str) -> Stored:
        """The same model with its words, which are in this encoding, in UTF-8."""
        vocab = recoded(self.vocab, encoding)
        if not self.config.plugin.implements("lmcore_build"):
            return replace(self, vocab=vocab, origin=None)  # another tool's image goes by ids
        table = NgramTable(vocab, self.query().table().levels)
        return replace(build(table, self.config, self.implied_unknown), from_lossy=self.lossy)

    def has_image_of(self, config: Config) -> bool:
        same_layout = config.plugin.layout == self.config.plugin.layout
        return same_layout and config.image_options == self.config.image_options

    def converted_to(self, config: Config) -> Stored:
        """The same model under `config`, rebuilt only if that needs another image."""
        if self.has_image_of(config):
            return replace(self, config=config)
        check_builds(config)
        rebuilt = build(self.query().table(), config, self.implied_unknown)
        return replace(rebuilt, from_lossy=self.lossy)

    def completed(self, config: Config | None) -> Config:
        """`config`, with this model's own values for the options that it leaves out."""
        config = config or self.config
        if config.plugin.layout != self.config.plugin.layout:
            return config
        return Config(config.plugin, {**self.config.chosen, **config.chosen})

    def save(self, path: StrPath, image: StreamedImage | None = None) -> Origin | None:
        """An `image` takes the place of its own, and is read within a bound on memory."""
        _warn_of_name(path)
        meta = {
            "backend": self.config.plugin.backend.name,
            "options": self.config.image_options,
            "layout_version": self.layout_version,
            "counts": self.counts,
            "implied_unknown": self.implied_unknown,
            "from_lossy": self.from_lossy,
        }
        named = {_IMAGE + name: array for name, array in (image or self.image).items()}
        arrays = {_WORDS: self.vocab.spellings, **named}
        checksum = container.write_container(path, KIND, meta, arrays, in_passing=bool(image))
        return Origin.of(path, checksum)


def _warn_of_name(path: StrPath) -> None:
    suffix = as_path(path).suffix.lower()
    if promised := [
        format for format in registry().formats().values() if suffix in format.suffixes
    ]:
        warn(
            f"{path} is in lmcore's own format, which other tools cannot open; for "
            f"{promised[0].summary}, use `lmcore export MODEL OUT --format {promised[0].name}`"
        )


def check_builds(config: Config) -> None:
    if not config.plugin.implements("lmcore_build"):
        raise ConfigError(
            f"backend {config.plugin.backend.name} only opens files in its own format; "
            "choose another for this model"
        )


def build(table: NgramTable, config: Config, implied_unknown: bool = False) -> Stored:
    check_builds(config)
    with progress.task(f"Building {config}"):
        image = config.plugin.hook.lmcore_build(table=table, options=config.options)
    version = config.plugin.backend.layout_version
    return Stored(config, version, table.vocab, table.counts, as_mapped(image), implied_unknown)


def as_mapped(image: Image) -> Image:
    """An image as a file would give it: contiguous, read-only and aligned."""
    return {name: _as_mapped(array) for name, array in image.items()}


def _as_mapped(array: Array) -> Array:
    if array.ctypes.data % CACHE_LINE or not array.flags.c_contiguous:
        aligned = aligned_zeros(array.size, array.dtype).reshape(array.shape)
        aligned[...] = array
        array = aligned
    array = array.view()
    array.flags.writeable = False
    return array


def open_binary(path: StrPath, lazy: bool = False, *, in_passing: bool = False) -> Stored | None:
    """Map a model file, ours or one that a plug-in knows; None for anything else."""
    file = as_path(path)
    try:
        if path == "-" or not file.is_file():
            return None
        with file.open("rb") as stream:
            head = stream.read(4096)
    except OSError as error:
        raise file_error("read", path, error) from None
    if head and container.MAGIC.startswith(head[: len(container.MAGIC)]):
        return _open_ours(path, lazy, in_passing)
    if head.startswith(container.MAGIC[:7]):
        raise FormatError(f"{path}: the file is damaged, as by a copy in text mode; copy it again")
    return _open_foreign(file, head)


def _open_foreign(path: Path, head: bytes) -> Stored | None:
    for plugin in registry().backends.values():
        try:
            found = plugin.hook.lmcore_open(path=path, head=head)
        except (LMError, MemoryError):
            raise
        except Exception as error:  # one plug-in's fault must not keep every file from opening
            warn(f"backend {plugin.backend.name} failed while it looked at {path}: {error!r}")
            continue
        if found:
            content = found.vocab, found.counts, found.image
            version, origin = plugin.backend.layout_version, Origin.of(path, None)
            return Stored(Config(plugin, {}), version, *content, origin=origin, foreign=True)
    return None


def _open_ours(path: StrPath, lazy: bool, in_passing: bool) -> Stored:
    file = container.read_container(path, KIND, lazy=lazy, in_passing=in_passing)
    try:
        name, options = str(file.meta["backend"]), dict(file.meta["options"])
        version, implied = int(file.meta["layout_version"]), bool(file.meta["implied_unknown"])
        counts = tuple(map(int, file.meta["counts"]))
        vocab = Vocabulary(file.arrays[_WORDS].view(np.uint8))
        if not 1 <= len(counts) <= MAX_ORDER or counts[0] != len(vocab):
            raise ValueError("its counts do not fit its words")
    except (KeyError, TypeError, ValueError) as error:
        raise FormatError(f"{path}: the file is damaged ({error}); build it again") from None
    try:
        plugin = registry().find(name)
    except ConfigError as error:
        raise BackendError(f"{path} needs a plug-in that is not installed: {error}") from None
    if version > plugin.backend.layout_version:
        raise FormatError(
            f"{path}: the file has version {version} of the {name} layout, and this backend reads "
            f"up to version {plugin.backend.layout_version}; upgrade it"
        )
    image = {k.removeprefix(_IMAGE): v for k, v in file.arrays.items() if k.startswith(_IMAGE)}
    origin = Origin.of(path, file.checksum)
    content = Config(plugin, options), version, vocab, counts, image, implied, origin
    return Stored(*content, from_lossy=bool(file.meta.get("from_lossy")))


def warn_if_unused(unknown_log10: float, path: StrPath) -> None:
    if unknown_log10 != UNKNOWN_LOG10:
        warn(f"{path}: the score for unknown words is ignored, as it applies only to ARPA files")
