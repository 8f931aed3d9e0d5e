"""A pushdown machine that runs regular expressions, and n-gram models as programs for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore_regex_pda.machine.patterns import quote
    from lmcore_regex_pda.machine.runner import Machine, Matches
    from lmcore_regex_pda.model import QValues, q_values, spell, write_rules
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "machine.patterns": "quote",
            "machine.runner": "Machine Matches",
            "model": "QValues q_values spell write_rules",
        },
    )

__all__ = ["Machine", "Matches", "QValues", "q_values", "quote", "spell", "write_rules"]
