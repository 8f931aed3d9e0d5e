"""Estimate a model from text, in bounded memory. `lmcore.train` is the short way in."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore.training.estimate import Estimate, estimating
    from lmcore.training.methods import LmplzKneserNey
else:
    __getattr__ = lazy_exports(
        __name__,
        {"estimate": "Estimate estimating", "methods": "LmplzKneserNey"},
    )

__all__ = ["Estimate", "LmplzKneserNey", "estimating"]
