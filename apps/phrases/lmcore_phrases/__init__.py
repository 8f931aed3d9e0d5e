"""Look up phrases in a word-aligned parallel corpus, and extract their translations on demand."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore_phrases.index import Index, build, load
    from lmcore_phrases.results import Example, Lookup, Rule
else:
    __getattr__ = lazy_exports(
        __name__, {"index": "Index build load", "results": "Example Lookup Rule"}
    )

__all__ = ["Example", "Index", "Lookup", "Rule", "build", "load"]
