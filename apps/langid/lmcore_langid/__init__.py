"""Language identification with langid.py's model, on the pushdown machine."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmcore_langid.identifier import Identifier, Labels

__all__ = ["Identifier", "Labels"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            return getattr(importlib.import_module(".identifier", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
