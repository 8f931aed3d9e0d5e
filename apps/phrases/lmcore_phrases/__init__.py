"""Look up phrases in a word-aligned parallel corpus, and extract their translations on demand."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmcore_phrases.index import Index, build, load
    from lmcore_phrases.results import Example, Lookup, Rule

__all__ = ["Example", "Index", "Lookup", "Rule", "build", "load"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `lmcore --help` does not wait for numpy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "index" if name in ("Index", "build", "load") else "results"
        return getattr(importlib.import_module(f"{__name__}.{home}"), name)
