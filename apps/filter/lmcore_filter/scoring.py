"""Documents' perplexities, and the model that gives them."""

from __future__ import annotations

import functools
import threading
from dataclasses import dataclass

import numpy as np
import xxhash

from lmcore.arrays import Array
from lmcore.errors import FileError, warn
from lmcore.model import Model, load
from lmcore.scoring.advice import Advice
from lmcore.scoring.scorer import Request
from lmcore.text.vocab import word_ids
from lmcore.text.words import split_words
from lmcore.training.preparation import SPACE_TOKEN, Preparation
from lmcore_filter.records import Documents
from lmcore_filter.tally import Tally

# Finite, as JSON needs; rounded, so that the last bit of one CPU's `pow` does not show.
_MOST_LOG10, _DECIMALS = 300, 6

_loading = threading.Lock()


def perplexities(
    lm: Model, preparation: Preparation, advice: Advice, documents: Documents
) -> tuple[Array, Tally]:
    """10 ** (-total / (words + lines)) for each record; NaN where it has no text."""
    words = split_words(preparation(documents.text))
    ids = word_ids(lm.vocab, words)
    advice.watch(words, ids)
    totals = lm._scorer.score(ids, words.offsets, Request(bos=True, eos=True)).totals
    count = len(documents.lines)
    owners = np.repeat(np.arange(count), documents.lines)
    tokens = np.bincount(owners, np.diff(words.offsets) + 1, count)
    with np.errstate(invalid="ignore"):
        exponents = np.minimum(-np.bincount(owners, totals, count) / tokens, _MOST_LOG10)
    exponents[np.isnan(exponents) & (tokens > 0)] = _MOST_LOG10
    unknown = int(np.count_nonzero(ids == lm.vocab.unknown))
    return np.round(10.0**exponents, _DECIMALS), Tally(words=len(ids), unknown_words=unknown)


def check_preparation(lm: Model, preparation: Preparation) -> None:
    is_cut = preparation.chars or preparation.pieces is not None
    if not is_cut and SPACE_TOKEN in lm.vocab:
        warn(
            f"the model has the word {SPACE_TOKEN}, so it seems to be of characters or pieces; "
            "unless the text is cut already, give --chars or --sentencepiece"
        )


def model_digest(lm: Model) -> str:
    """Tells models apart by content, wherever their files are."""
    content = lm._stored
    digest = xxhash.xxh3_128(repr((lm.backend, lm.counts)).encode())
    if content.origin and content.origin.checksum is not None:
        digest.update(repr(content.origin.checksum).encode())
    else:
        for array in content.image.values():
            digest.update(array.reshape(-1).view(np.uint8).data)
        if not content.foreign:
            digest.update(lm.vocab.spellings.data)
    return digest.hexdigest()


@dataclass(frozen=True)
class ModelFile:
    """How a worker finds the model."""

    path: str
    backend: str | None
    digest: str

    def __call__(self) -> Model:
        with _loading:
            return _mapped(self)


@functools.lru_cache(maxsize=1)
def _mapped(file: ModelFile) -> Model:
    lm = load(file.path, file.backend, threads=1)
    if model_digest(lm) != file.digest:
        raise FileError(f"a worker found another model at {file.path}; share the same file")
    return lm
