"""Fast n-gram language models on pluggable backends."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lmcore.errors import (
    BackendError,
    ConfigError,
    FileError,
    FormatError,
    InputError,
    LMError,
    LMWarning,
)

if TYPE_CHECKING:
    from lmcore.model import Model, load
    from lmcore.plugins import backends
    from lmcore.scoring.batch import Batch, Perplexity, TokenScores
    from lmcore.states.batch import StateBatch
    from lmcore.text.vocab import Vocabulary
    from lmcore.training.api import train

__version__ = "0.1.0"
__all__ = [
    "BackendError",
    "Batch",
    "ConfigError",
    "FileError",
    "FormatError",
    "InputError",
    "LMError",
    "LMWarning",
    "Model",
    "Perplexity",
    "StateBatch",
    "TokenScores",
    "Vocabulary",
    "backends",
    "load",
    "train",
]

# Imported on first use, so that plug-ins and `lmcore --help` do not wait for numpy.
_HOMES = {
    "Batch": "scoring.batch",
    "Model": "model",
    "Perplexity": "scoring.batch",
    "StateBatch": "states.batch",
    "TokenScores": "scoring.batch",
    "Vocabulary": "text.vocab",
    "backends": "plugins",
    "load": "model",
    "train": "training.api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lmcore' has no attribute {name!r}")
        globals()[name] = found = getattr(importlib.import_module(f"lmcore.{_HOMES[name]}"), name)
        return found
