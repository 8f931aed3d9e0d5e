"""A coarse-to-fine constituency parser for latent-variable grammars."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore_parser.evaluation import Evaluation, evaluate
    from lmcore_parser.parser import Parse, Parser
else:
    __getattr__ = lazy_exports(
        __name__, {"evaluation": "Evaluation evaluate", "parser": "Parse Parser"}
    )

__all__ = ["Evaluation", "Parse", "Parser", "evaluate"]
