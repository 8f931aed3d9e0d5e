"""A model as its n-grams: what mixing and pruning take and give."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmcore import stored
from lmcore.arpa.reader import declared_counts, read_arpa
from lmcore.arpa.writer import write_table
from lmcore.building.planning import are_credible
from lmcore.config import DEFAULT, Config, parse_config
from lmcore.errors import InputError, LMError, file_error
from lmcore.model import Model
from lmcore.output import StrPath
from lmcore.spill.heap import release_freed
from lmcore.spill.room import check_memory
from lmcore.stored import Stored
from lmcore.table import NgramTable
from lmcore.text.source import check_sources, name_of
from lmcore.threads import ordered_map

ModelOrPath = Model | StrPath


def check_fits(job: str, size: int) -> None:
    """Mixing and pruning hold their models in memory."""
    remedy = "use a larger machine, or train with --prune or a lower order"
    check_memory(job, size, remedy, rough=True)


def ngrams_in(model: ModelOrPath) -> int:
    """As far as can be told at once: 0 for a pipe."""
    if isinstance(model, Model):
        return sum(model.counts)
    if not isinstance(model, str | os.PathLike) or model == "-" or not os.path.isfile(model):
        return 0
    if content := stored.open_binary(model, lazy=True):
        return sum(content.counts)
    counts = declared_counts(model)
    return sum(counts) if are_credible(counts, model) else 0


@dataclass
class Listed:
    name: str  # for messages
    table: NgramTable
    implied_unknown: bool  # as in `Stored`
    lossy: bool
    content: Stored | None = None  # the same model on a backend, if it is at hand

    @classmethod
    def open(cls, model: ModelOrPath, name: str, threads: int, *, to_score: bool = False) -> Listed:
        """`name` is for a model that has no path. Only one that is `to_score` stays mapped."""
        content: Stored | None
        if isinstance(model, Model):
            content = model.engine.content
        elif isinstance(model, str | os.PathLike):
            name, content = name_of(model), stored.open_binary(model)
            if content is None:
                table, implied_unknown = read_arpa(model, threads=threads)
                return cls(name, table, implied_unknown, lossy=False)
        else:
            raise InputError(f"{name} must be a Model or a path, not {type(model).__name__}")
        try:
            table = content.query().table()
        except LMError as error:
            raise type(error)(f"{name}: {error}") from None
        kept = content if to_score else None
        return cls(name, table, content.implied_unknown, content.lossy, kept)

    @classmethod
    def open_all(cls, models: Sequence[ModelOrPath], to_score: bool, threads: int) -> list[Listed]:
        """ARPA files are read on the calling thread, where Ctrl-C can stop them."""

        def opened(index: int) -> Listed:
            return cls.open(models[index], f"model {index + 1}", threads, to_score=to_score)

        paths = [model for model in models if isinstance(model, str | os.PathLike)]
        check_sources(paths)
        at_once = threads if all(stored.open_binary(path, lazy=True) for path in paths) else 1
        return list(ordered_map(opened, range(len(models)), at_once))

    def take_table(self) -> NgramTable:
        """Hand the n-grams over for good, so that their memory goes when the taker is done."""
        table, self.content = self.table, None
        del self.table
        return table

    def built(self, config: Config) -> Stored:
        self.content = None
        release_freed()
        self.content = stored.build(self.table, config, self.implied_unknown)
        self.content = replace(self.content, from_lossy=self.lossy)
        return self.content

    def model(self, threads: int) -> Model:
        """The model to score with."""
        return Model(self.content or self.built(parse_config(DEFAULT)), threads)

    def write(self, path: StrPath, config: Config | None, threads: int) -> None:
        """As a model file of this config, or with none as ARPA."""
        if config is None:
            write_table(path, self.table, threads, omit_unknown=self.implied_unknown)
        else:
            self.built(config).save(path)

    def file_size(self, config: Config | None, suffix: str, threads: int) -> int:
        """The bytes that `write` would give a file whose name has this ending."""
        try:
            with tempfile.TemporaryDirectory() as folder:
                self.write(path := os.path.join(folder, f"trial{suffix}"), config, threads)
                return os.path.getsize(path)
        except LMError:
            raise
        except OSError as error:
            raise file_error("write a trial file in", "TMPDIR", error) from None
