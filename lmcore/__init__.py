"""Fast n-gram language models on pluggable backends."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.errors import (
    BackendError,
    ConfigError,
    FileError,
    FormatError,
    InputError,
    LMError,
    LMWarning,
)
from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore.adapting.mix_api import MixedModel, mix
    from lmcore.adapting.prune_api import prune
    from lmcore.model import Model, load
    from lmcore.plugins import backends
    from lmcore.scoring.batch import Batch, Perplexity, TokenScores
    from lmcore.states.batch import StateBatch
    from lmcore.text.preparation import Preparation
    from lmcore.text.vocab import Vocabulary
    from lmcore.training.api import train
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "adapting.mix_api": "MixedModel mix",
            "adapting.prune_api": "prune",
            "model": "Model load",
            "plugins": "backends",
            "scoring.batch": "Batch Perplexity TokenScores",
            "states.batch": "StateBatch",
            "text.preparation": "Preparation",
            "text.vocab": "Vocabulary",
            "training.api": "train",
        },
    )

__version__ = "0.2.0"
__all__ = [
    "BackendError",
    "Batch",
    "ConfigError",
    "FileError",
    "FormatError",
    "InputError",
    "LMError",
    "LMWarning",
    "MixedModel",
    "Model",
    "Perplexity",
    "Preparation",
    "StateBatch",
    "TokenScores",
    "Vocabulary",
    "backends",
    "load",
    "mix",
    "prune",
    "train",
]


def __dir__() -> list[str]:
    return __all__
