"""A pushdown machine that runs regular expressions, and n-gram models as programs for it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmcore_regex_pda.machine.patterns import quote
    from lmcore_regex_pda.machine.runner import Machine, Matches
    from lmcore_regex_pda.model import QValues, q_values, spell, write_rules

__all__ = ["Machine", "Matches", "QValues", "q_values", "quote", "spell", "write_rules"]

_HOMES = {"Machine": "machine.runner", "Matches": "machine.runner", "quote": "machine.patterns"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            return getattr(importlib.import_module(f".{_HOMES.get(name, 'model')}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
