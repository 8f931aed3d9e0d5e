"""`lmcore.mix`, and the steps that it shares with the command."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lmcore.adapting.checking import warn_if_unnormalised
from lmcore.adapting.listed import Listed, ModelOrPath, check_fits, ngrams_in
from lmcore.adapting.mixing import mixed_levels
from lmcore.adapting.overlay import ids_in
from lmcore.adapting.sums import normalised
from lmcore.adapting.tuning import DevPerplexities, DevText, Tuning
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.errors import InputError, counted, warn
from lmcore.model import Model
from lmcore.text.preparation import Preparation
from lmcore.text.vocab import ABSENT
from lmcore.threads import thread_count
from lmcore.training.api import building_config, checked_preparation
from lmcore.training.sources import Text, prepared, text_blocks
from lmcore.training.word_list import special_words

_BYTES_PER_PART, _BYTES_PER_MIXED = 25, 40  # of memory, for each n-gram
_WEIGHT_SLACK = 0.002  # so that 0.333 three times will do
_FEW_SHARED = 0.1


class MixedModel(Model):
    """What `lmcore.mix` returns: a `Model` that also tells how it was mixed.

    If it was tuned, `dev` has these perplexities, all on the tokens that every model knows:

    dev.parts    of each model alone
    dev.mixture  of the weighted sum, taken at every token
    dev.static   of this model, which equals that sum only on its listed n-grams
    """

    weights: tuple[float, ...]
    dev: DevPerplexities | None  # if it was tuned


class Mixture(NamedTuple):
    listed: Listed
    names: list[str]
    weights: tuple[float, ...]
    tuning: Tuning | None


def mix(
    models: Iterable[ModelOrPath],
    weights: Sequence[float] | None = None,
    *,
    tune: Text | None = None,
    backend: str | None = None,
    preparation: Preparation | None = None,
    field: str | None = None,
    encoding: str | None = None,
    threads: int | None = None,
) -> MixedModel:
    """Interpolate models into one backoff model. Their orders and words may differ.

    models   two or more, each a `Model` or a path
    weights  one for each model, summing to one
    tune     a dev text, given as to `lmcore.train`, on which to choose the weights instead;
             `preparation`, `field` and `encoding` say how to read it

    The result lists every n-gram of any model, with the weighted sum of their probabilities, and
    new backoffs. A word that a model lacks has probability 0 there, not that of `<unk>`, and in a
    history it is backed off past. `<unk>` and `<UNK>` are one token. Tuning is by expectation
    maximisation, over the tokens that any model knows.
    """
    threads, config = thread_count(threads), building_config(backend)
    preparation = checked_preparation(preparation)
    mixture = mixture_of(models, weights, tune, preparation, field, encoding, threads)
    model = MixedModel(mixture.listed.built(config), threads)
    model.weights = mixture.weights
    model.dev = None if mixture.tuning is None else mixture.tuning.perplexities(model)
    return model


def mixture_of(
    models: Iterable[ModelOrPath],
    weights: Sequence[float] | None,
    tune: Text | None,
    preparation: Preparation,
    field: str | None,
    encoding: str | None,
    threads: int,
) -> Mixture:
    if isinstance(models, str | os.PathLike) or not isinstance(models, Iterable):
        raise InputError("give the models in a list, as in mix([general, domain], [0.3, 0.7])")
    models = list(models)
    if len(models) < 2:
        raise InputError(f"mixing takes two models or more, not {len(models)}")
    if (weights is None) == (tune is None):
        raise InputError("give either --weights, or a dev text to choose them on with --tune")
    shares = () if weights is None else _checked_weights(weights, len(models))
    sizes = list(map(ngrams_in, models))
    needed = _BYTES_PER_PART * sum(sizes) + _BYTES_PER_MIXED * max(sizes)
    check_fits(f"mixing {sum(sizes):,} n-grams", needed)
    blocks = [] if tune is None else list(text_blocks(tune, field, encoding, preparation))
    parts = Listed.open_all(models, tune is not None, threads)
    _warn_if_strangers(parts)
    warn_if_unnormalised(parts, threads)
    tuning = None
    if tune is not None:
        prepare = preparation.for_model(parts[0].table.vocab)
        if preparation != Preparation():
            prepare.check(parts[0].table.vocab)
        text = DevText(prepared(prepare, block) for block in blocks)
        tuning = Tuning(text, (part.model(threads) for part in parts))
        shares = tuple(tuning.weights)
    return Mixture(_mixed(parts, shares, threads), [part.name for part in parts], shares, tuning)


def _mixed(parts: Sequence[Listed], weights: Sequence[float], threads: int) -> Listed:
    vocab, levels = mixed_levels([part.take_table() for part in parts], weights, threads)
    if implied_unknown := all(part.implied_unknown for part in parts):
        levels[0].prob[vocab.unknown] = UNKNOWN_LOG10
    result = normalised(vocab, levels, threads)
    result.warn_if_missed()
    return Listed("the mixture", result.table, implied_unknown, any(part.lossy for part in parts))


def _checked_weights(weights: Sequence[float], models: int) -> tuple[float, ...]:
    shares = list(weights) if isinstance(weights, Iterable) else [weights]
    if len(shares) != models:
        raise InputError(f"{counted(len(shares), 'weight')} for {models} models; give one for each")
    for weight in shares:
        if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf:
            raise InputError(f"a weight must be a number from 0 to 1, not {weight!r}")
    total = math.fsum(shares)
    if abs(total - 1) > _WEIGHT_SLACK:
        raise InputError(f"the weights sum to {total:g}, and must sum to 1")
    return tuple(float(weight) / total for weight in shares)


def _warn_if_strangers(parts: Sequence[Listed]) -> None:
    """Models of two languages may be mixed on purpose, so this is no error."""
    vocabs = [part.table.vocab for part in parts]
    is_word = [~special_words(vocab) for vocab in vocabs]
    sizes = [int(np.count_nonzero(mask)) for mask in is_word]
    for number, (part, vocab) in enumerate(zip(parts, vocabs, strict=True)):
        others = [other for other in range(len(parts)) if other != number]
        is_shared = np.any([ids_in(vocabs[other], vocab) != ABSENT for other in others], axis=0)
        shared = int(np.count_nonzero(is_shared & is_word[number]))
        if shared < _FEW_SHARED * min(sizes[number], max(sizes[other] for other in others)):
            warn(
                f"the models share almost no words: {shared:,} of the {sizes[number]:,} in "
                f"{part.name}; check that their texts had the same case, encoding and preparation"
            )
            return
