"""The model that scores a document, and how workers get it. See also model_folder.py.

Each worker process maps a model once. For a cluster, an ARPA file or a model that -b converts is
first saved in DIR/.lmcore for the length of the run; if DIR is a URL, each worker reads it itself.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from lmcore import Model, Preparation, load
from lmcore.errors import FileError, LMError
from lmcore_filter.folder import Folder

_loading = threading.Lock()


class Loading(NamedTuple):
    """The command's options for opening models and preparing their text."""

    backend: str | None = None
    unknown_log10: float = -100.0
    lowercase: bool = False
    chars: bool = False
    sentencepiece: str | None = None
    recipe: str | None = None

    def preparation(self) -> Preparation:
        return Preparation(self.lowercase, self.chars, self.sentencepiece, self.recipe)

    def load(self, path: str, threads: int | None = 1) -> Model:
        return load(path, self.backend, threads, unknown_log10=self.unknown_log10)


class PreparedModel(NamedTuple):
    lm: Model
    preparation: Preparation


class Models(Protocol):
    @property
    def identity(self) -> str:
        """It changes with anything about the models that a score depends on."""

    def covers(self, language: str) -> bool: ...

    def for_language(self, language: str) -> PreparedModel: ...

    def shared(self, folder: Folder, name: str) -> contextlib.AbstractContextManager[Models]:
        """The same in a form that can be sent to workers."""


def prepared(path: str, lm: Model, preparation: Preparation) -> PreparedModel:
    try:
        preparation.check(lm.vocab)
    except LMError as error:
        raise type(error)(f"{path}: {error}") from None
    return PreparedModel(lm, preparation)


class OneModel:
    """A model for every document, known by its content."""

    def __init__(self, path: str, loading: Loading, threads: int | None) -> None:
        self._path, self._loading = os.path.abspath(path), loading
        preparation = loading.preparation()
        self._model = prepared(path, loading.load(path, threads), preparation)
        self.digest = self._model.lm.engine.digest()
        self.identity = f"{self.digest} {preparation.digest}"

    def covers(self, language: str) -> bool:
        return True

    def for_language(self, language: str) -> PreparedModel:
        return self._model

    @contextlib.contextmanager
    def shared(self, folder: Folder, name: str) -> Iterator[Models]:
        """A model that is in no file as it stands is saved, so that workers need only map it."""
        lm, preparation = self._model
        original = _SharedModel(self._path, self._loading, self.digest, preparation, self.identity)
        if lm.engine.path or not folder.storage.is_local:
            yield original
            return
        path = folder.state(name)
        try:
            lm.save(path)
            digest = load(path, lm.backend, lazy=True).engine.digest()
            yield replace(original, path=path, loading=Loading(lm.backend), digest=digest)
        finally:
            folder.storage.remove([path])


@dataclass(frozen=True)
class _SharedModel:
    """How a worker finds the one model."""

    path: str
    loading: Loading
    digest: str
    preparation: Preparation
    identity: str

    def covers(self, language: str) -> bool:
        return True

    def for_language(self, language: str) -> PreparedModel:
        with _loading:
            return PreparedModel(_mapped(self.path, self.loading, self.digest), self.preparation)

    def shared(self, folder: Folder, name: str) -> contextlib.AbstractContextManager[Models]:
        return contextlib.nullcontext(self)


@functools.lru_cache(maxsize=2)  # a model, and the one that it is ranked against
def _mapped(path: str, loading: Loading, digest: str) -> Model:
    lm = loading.load(path)
    if lm.engine.digest() != digest:
        raise FileError(f"a worker found another model at {path}; share the same file")
    return lm
