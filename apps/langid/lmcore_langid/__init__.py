"""Language identification with langid.py's model, on the pushdown machine."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore_langid.identifier import Identifier, Labels
else:
    __getattr__ = lazy_exports(__name__, {"identifier": "Identifier Labels"})

__all__ = ["Identifier", "Labels"]
