"""Rest costs (build_binary -r): each n-gram's score in a model of its own order.

Chart decoders use them for words whose history is not known yet.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lmcore import Batch, Model, Vocabulary
from lmcore.arrays import Array
from lmcore.errors import InputError, counted
from lmcore.spill import Workspace
from lmcore.text import split_words
from lmcore_kenlm_binary.writing.parts import spelled


class RestCosts:
    """Scores rows of a file's word ids. The id 0 is the unknown token, and `words` the others."""

    def __init__(
        self, space: Workspace, models: Sequence[Model], vocab: Vocabulary, words: Array
    ) -> None:
        self._models = models
        self._ids = [_ids_in(model, space, vocab, words) for model in models]

    def of(self, rows: Array) -> Array:
        n = rows.shape[1]
        offsets = np.arange(0, rows.size + 1, n, dtype=np.int64)
        batch = Batch(self._ids[n - 1].take(rows).ravel(), offsets)
        return self._models[n - 1].token_scores(batch, bos=False, eos=False).log10[n - 1 :: n]


def check_rest_models(models: Sequence[Model], order: int) -> None:
    if (orders := [model.order for model in models]) != list(range(1, order)):
        listed = ", ".join(map(str, orders)) or "none"
        raise InputError(
            f"rest costs for a model of order {order} need {counted(order - 1, 'model')}, one of "
            f"each lower order from 1 up; the orders given are {listed}"
        )


def _ids_in(model: Model, space: Workspace, vocab: Vocabulary, words: Array) -> Array:
    blocks = (split_words(block.tobytes(), fields=True) for block in spelled(space, vocab, words))
    return np.concatenate([model.vocab.ids_of(block) for block in blocks])
