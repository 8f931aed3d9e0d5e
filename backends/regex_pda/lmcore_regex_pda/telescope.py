"""q-values: probabilities and backoffs collapsed into one number a rule.

With B(g) the sum of the backoffs of all the suffixes of g, and g a token's longest listed n-gram,

    q(g) = prob(g) + B(g) - B(g without its last word)

Each token pays ahead for every backoff that the next could need, and the next takes back those
that it does not. A rule that ends in `</s>` pays the backoff of `<s>` in place of B(g).

A wild backoff, such as -inf, cannot be taken back. It stays out of B, and is charged to the token
that really backs off.
"""

from __future__ import annotations

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.table import NgramTable
from lmcore_regex_pda import layout as at

WILD = 1e4


def _tame(backoffs: Array) -> Array:
    return np.where(np.abs(backoffs) < WILD, backoffs, 0).astype(np.float64)


def rule_values(table: NgramTable) -> Array:
    """The float32 q of each rule."""
    bos, eos = table.vocab.bos, table.vocab.find("</s>")
    unigrams = table.levels[0]
    opening = 0.0 if bos is None else float(_tame(unigrams.backoff[bos : bos + 1])[0])
    values: list[Array] = []
    sums, closes = np.zeros(1), np.arange(len(unigrams)) == eos
    for level in table.levels:
        taken_back = sums[level.context]
        sums = sums[level.suffix] + _tame(level.backoff)
        closes = closes[level.suffix] if values else closes
        q = (level.prob + (np.where(closes, opening, sums) - taken_back)).astype(np.float32)
        values.append(np.where(np.isnan(q), values[-1][level.suffix], q) if values else q)
    return np.concatenate(values)


def token_values(
    q: Array, records: Array, vocab: Vocabulary, matches: Array, offsets: Array, bos: bool
) -> Array:
    """The q of each token, from the record that it matched.

    It is its rule's value, but where a sentence lacks `<s>`, does not end at its only `</s>`, or
    meets a wild backoff.
    """
    backoffs = records[:, at.BACKOFF].view(np.float32)
    start = 0 if vocab.bos is None else vocab.bos + 1
    opening = float(_tame(backoffs[start : start + 1])[0])
    full = np.diff(offsets) > 0
    firsts, lasts = offsets[:-1][full], offsets[1:][full] - 1

    before = np.roll(matches, 1)
    before[firsts] = start if bos else 0
    matched = records[matches, at.SIZES] & 0xFF
    wild = np.zeros(len(matches))
    while len(live := np.flatnonzero(before)):
        context = before[live]
        charged = (records[context, at.SIZES] >> 8 & 0xFF) >= matched[live]
        wild[live] += np.where(charged & (np.abs(backoffs[context]) >= WILD), backoffs[context], 0)
        before[live] = records[context, at.SUFFIX] * charged

    sums, last_words, suffixes = np.zeros(len(matches)), matches, matches
    while suffixes.any():
        sums += _tame(backoffs[suffixes])
        last_words = np.where(suffixes, suffixes, last_words)
        suffixes = records[suffixes, at.SUFFIX]
    eos = vocab.find("</s>")
    paid = sums.copy() if eos is None else np.where(last_words == eos + 1, opening, sums)
    sums[lasts] = opening if bos else 0
    with np.errstate(over="ignore"):
        return (q[matches - 1] + (sums - paid) + wild).astype(np.float32)
