"""Import a package's exports on first use: every command loads every plug-in's package."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_exports(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` lists, by submodule, the names that it defines."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names.split():
                found = getattr(importlib.import_module(f"{package}.{home}"), name)
                setattr(sys.modules[package], name, found)
                return found
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
