"""An oracle for a user's model, which may be too large for a dictionary: only what is asked."""

from __future__ import annotations

import bisect
import functools
import random
from typing import NamedTuple

import numpy as np

from lmcore import stored
from lmcore.arpa.reader import read_arpa
from lmcore.errors import LMError
from lmcore.table import NgramTable
from lmcore_conformance.oracle import Entries, Ngram, Oracle


class UserModel(NamedTuple):
    table: NgramTable | None  # None if the file cannot list its n-grams
    file: stored.Stored | None  # None for ARPA


@functools.lru_cache(1)
def open_user_model(path: str) -> UserModel:
    file = stored.open_binary(path)
    if file is None:
        return UserModel(read_arpa(path).table, None)
    try:
        return UserModel(file.query().table(), file)
    except LMError:
        return UserModel(None, file)


def sampled_sentences(table: NgramTable, count: int) -> list[list[str]]:
    """Listed n-grams of every order, end to end, so that all orders both match and back off."""
    rng, sentences = random.Random(0), []
    orders = [n for n, level in enumerate(table.levels, 1) if len(level)]
    for _ in range(count):
        words = ["\x01unlisted"] * (rng.random() < 0.2)
        for n in rng.choices(orders, orders, k=4):
            row = table.rows(n, np.array([rng.randrange(len(table.levels[n - 1]))]))[0]
            words += map(table.vocab.word, row)
        sentences.append([word for word in words if "\f" not in word and "\v" not in word])
    return sentences


def partial_oracle(table: NgramTable, sentences: list[list[str]]) -> Oracle:
    """An oracle with every n-gram that occurs in these sentences, found by plain bisection."""
    vocab = table.vocab
    entries: Entries = {}
    starts: list[Ngram] = []
    for sentence in [*sentences, ["<unk>", "<UNK>"]]:
        ids = [vocab.index(word) for word in ("<s>", *sentence, "</s>")][vocab.bos is None :]
        words = tuple(map(vocab.word, ids))
        for end in range(1, len(ids) + 1):
            entry = ids[end - 1]
            for n, level in enumerate(table.levels[:end], 1):
                if n > 1:
                    low = bisect.bisect_left(level.suffix, entry)
                    high = bisect.bisect_right(level.suffix, entry, low)
                    entry = bisect.bisect_left(level.word, ids[end - n], low, high)
                    if entry == high or level.word[entry] != ids[end - n]:
                        break
                if not np.isnan(level.prob[entry]):
                    entries[words[end - n : end]] = level.prob[entry], level.backoff[entry]
                starts += [words[end - n : end]] * bool(level.keeps[entry])
    return Oracle(table.order, entries, starts)
