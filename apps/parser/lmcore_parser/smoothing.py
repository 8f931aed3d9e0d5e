"""The weights that the Berkeley Parser gives a word under the tags that its lexicon does not list.

That parser smooths P(tag | word) towards P(tag | a rare word). With `rare` the weight of a word of
which nothing is known, an unlisted tag gets

    rare[tag] * 0.1 * count / (count + 0.1)      for a word seen up to 100 times
    rare[tag] * 0.0001                           for a word seen more often
    rare[tag] * 0.5 / (count + 0.5)              for a signature, counting its rare words

The export has neither `rare` nor any count, so both are estimated from the weights that it lists.

A word's count follows how often the grammar is expected to produce it, the rarest counting 1.
`rare` is the mean weight of an occurrence of a word seen up to 20 times. The constants are the
defaults of that parser's trainer. A lexicon is smoothed only if every tag has an UNK signature.
"""

from __future__ import annotations

import numpy as np

from lmcore.arrays import Array
from lmcore_parser.grammar import Grammar, Smoothing
from lmcore_parser.signatures import is_signature, scheme_of

# The defaults of the Berkeley Parser's trainer.
RARE, FREQUENT = 20, 100  # a word's count
WORD_PRIOR, FREQUENT_WORD_PRIOR, SIGNATURE_PRIOR = 0.1, 0.0001, 0.5
ALL_BUT_ZERO = 1e-87  # stands for 0, so that some parse is always left

# In any treebank, far more than this share of the distinct words are seen just once.
_SURELY_SEEN_ONCE = 0.2


def smoothing_of(grammar: Grammar) -> Smoothing | None:
    """None unless every tag has a signature, as in all that the Berkeley Parser exports."""
    (tags, words), weights = grammar.lexicon.symbols.T, grammar.lexicon.weights
    signatures = np.fromiter(map(is_signature, grammar.words), bool, len(grammar.words))
    labels = grammar.label_of[tags]
    if not np.isin(labels, labels[signatures[words]]).all():
        return None
    counts = _word_counts(grammar, signatures)
    rare_counts = np.where(counts < RARE + 0.5, counts, 0)
    if not rare_counts.any():
        return None

    symbols = len(grammar.label_of)
    unsmoothed = np.where(rare_counts > 0, 1 + WORD_PRIOR / np.maximum(counts, 1), 0)
    rare = np.bincount(tags, weights * unsmoothed[words], symbols) / rare_counts.sum()
    # A tag that no rare word had, such as a comma's, has next to nothing for every signature.
    rare[np.bincount(tags, weights * signatures[words], symbols) < 1e7 * ALL_BUT_ZERO] = 0
    rare[tags] = np.maximum(rare[tags], ALL_BUT_ZERO)

    prior = np.where(counts < FREQUENT + 0.5, WORD_PRIOR, FREQUENT_WORD_PRIOR)
    of_words = prior * np.maximum(counts, 1) / (np.maximum(counts, 1) + prior)
    of_signatures = SIGNATURE_PRIOR / (_signature_counts(grammar, rare_counts) + SIGNATURE_PRIOR)
    return Smoothing(rare, np.append(np.where(signatures, of_signatures, of_words), 1.0))


def _word_counts(grammar: Grammar, signatures: Array) -> Array:
    """A word's count is in proportion to how often the grammar is expected to produce it."""
    (tags, words), weights = grammar.lexicon.symbols.T, grammar.lexicon.weights
    expected = np.bincount(words, weights * grammar.expected_counts[1][tags], len(grammar.words))
    produced = (expected > ALL_BUT_ZERO) & ~signatures
    if not produced.any():
        return np.zeros(len(expected))
    multiples = expected / np.quantile(expected[produced], _SURELY_SEEN_ONCE)
    # Smoothing took about WORD_PRIOR from each count, that of a word seen once included.
    return np.where(produced, np.maximum((multiples + WORD_PRIOR) / (1 + WORD_PRIOR), 1), 0)


def _signature_counts(grammar: Grammar, rare_counts: Array) -> Array:
    """Where a word stood is lost: it counts half as a sentence's first word, half as a later."""
    ids, counts = grammar.word_ids, np.zeros(len(grammar.words))
    signature = scheme_of(ids)
    for word, count in zip(grammar.words, rare_counts.tolist(), strict=True):
        if count:
            names = {signature(word, is_first, ids) for is_first in (True, False)}
            listed = [ids[name] for name in names if name in ids]
            for number in listed:
                counts[number] += count / len(listed)
    return counts
