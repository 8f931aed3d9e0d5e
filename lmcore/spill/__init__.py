"""Work on more rows than fit in memory: tapes, an external sort, and lookups through both."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore.spill.lookups import gathered, marked
    from lmcore.spill.memory import parse_size
    from lmcore.spill.sorting import sorted_rows
    from lmcore.spill.tape import Column, Tape, whole
    from lmcore.spill.workspace import Workspace
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "lookups": "gathered marked",
            "memory": "parse_size",
            "sorting": "sorted_rows",
            "tape": "Column Tape whole",
            "workspace": "Workspace",
        },
    )

__all__ = [
    "Column",
    "Tape",
    "Workspace",
    "gathered",
    "marked",
    "parse_size",
    "sorted_rows",
    "whole",
]
