"""Other libraries' interfaces on lmcore. `lmcore.compat.kenlm` is KenLM's Python module."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.metadata
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from lmcore.errors import warn

__all__ = ["install"]

_NAME, _OURS = "kenlm", "lmcore.compat.kenlm"
_METADATA = f"Metadata-Version: 2.1\nName: {_NAME}\nVersion: 0.3.0\nSummary: Provided by {_OURS}\n"


class _Distribution(importlib.metadata.Distribution):
    """For programs that, like datatrove, look for the installed package before importing it."""

    def read_text(self, filename: str) -> str | None:
        return _METADATA if filename == "METADATA" else None

    def locate_file(self, path: str | os.PathLike[str]) -> Path:
        return Path(__file__).parent / path


class _Finder(importlib.metadata.DistributionFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=_OURS) if name == _NAME else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[_NAME] = importlib.import_module(_OURS)

    def find_distributions(self, context: object = None) -> Iterator[_Distribution]:
        if (getattr(context, "name", None) or _NAME).lower() == _NAME:
            yield _Distribution()


def install() -> None:
    """From now on, in this process, `import kenlm` gives `lmcore.compat.kenlm`.

    It changes nothing on disk, and loads nothing until that import.
    """
    sys.meta_path[:] = [_Finder(), *(f for f in sys.meta_path if not isinstance(f, _Finder))]
    if (former := sys.modules.pop(_NAME, None)) and former.__name__ != _OURS:
        warn(
            "kenlm was imported before lmcore.compat.install(), and the modules that imported it "
            "keep it; call install() first"
        )
