"""Build, convert and export models within a bound on memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore.building.planning import check_room
    from lmcore.building.sources import listing_of
else:
    __getattr__ = lazy_exports(__name__, {"planning": "check_room", "sources": "listing_of"})

__all__ = ["check_room", "listing_of"]
