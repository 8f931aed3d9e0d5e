"""A coarse-to-fine constituency parser for latent-variable grammars. See docs/parser.md."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lmcore_parser.evaluation import Evaluation, evaluate
    from lmcore_parser.parser import Parse, Parser

__all__ = ["Evaluation", "Parse", "Parser", "evaluate"]


def __getattr__(name: str) -> Any:
    """Import on use, as every lmcore command loads this package's plug-in."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "parser" if name.startswith("Parse") else "evaluation"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
