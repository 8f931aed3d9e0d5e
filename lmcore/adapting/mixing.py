"""One backoff model from several: every n-gram of any, with the weighted sum of their chances."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from lmcore import progress
from lmcore.adapting.layout import NEVER, Share, Shares
from lmcore.adapting.overlay import Overlay
from lmcore.adapting.sums import Entries, orders_of
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.spill.heap import release_stranded
from lmcore.table import MAX_ENTRIES, Level, NgramTable
from lmcore.table.levels import gathered, sorted_entries
from lmcore.text.vocab import Vocabulary, VocabularyBuilder
from lmcore.threads import ordered_map
from lmcore.training.word_list import words_of

kernels = Kernels("lmcore.adapting.kernels")

_STEP = 1 << 18  # entries that a thread weighs at once
_NO_INDICES, _NO_VALUES = np.empty(0, np.uint32), np.empty(0, np.float32)
_NO_LEVEL = Level(_NO_INDICES, _NO_INDICES, _NO_VALUES, _NO_VALUES, _NO_INDICES, np.empty(0, bool))


class _Part:
    """A model on its way into the mixture. Each of its levels is freed once it has been used."""

    def __init__(self, table: NgramTable, ids: Array, words: int) -> None:
        unigrams, *self._longer = table.levels
        self._ids = ids
        self._places = ids  # in the mixture, of its entries of the last order that was merged
        lacking = np.full(words, -np.inf, np.float32)
        self.values = Overlay(lacking, ids, unigrams.prob, unigrams.backoff)

    @property
    def _level(self) -> Level:
        return self._longer[0] if self._longer else _NO_LEVEL

    def renumber(self, word: Array, suffix: Array, context: Array) -> None:
        """Fill these with the links of its next order, as the mixture numbers them."""
        gathered(self._ids, self._level.word, word)
        gathered(self._places, self._level.suffix, suffix)
        gathered(self._places, self._level.context, context)

    def __len__(self) -> int:
        return len(self._level)

    def rise(self, suffix: Array, context: Array, places: Array) -> None:
        self.values.rise(suffix, context, places, self._level.prob, self._level.backoff)
        self._places = places
        del self._longer[:1]


def mixed_levels(
    tables: list[NgramTable], weights: Sequence[float], threads: int
) -> tuple[Vocabulary, list[Entries]]:
    """The mixture's words and n-grams. This empties `tables`, so that their memory is freed."""
    vocab, ids = _all_words([table.vocab for table in tables])
    order = max(table.order for table in tables)
    parts = [_Part(tables.pop(0), own_ids, len(vocab)) for own_ids in ids]
    words, root = np.arange(len(vocab), dtype=np.uint32), np.zeros(len(vocab), np.uint32)
    levels = [Entries(words, root, root, *_weighted(parts, weights, threads))]
    with progress.task("Mixing", order - 1) as advance:
        while len(levels) < order:
            release_stranded()
            links = _merge(parts, len(levels[-1].word), threads)
            levels.append(Entries(*links, *_weighted(parts, weights, threads)))
            advance(1)
    for merged in orders_of(vocab, levels):
        merged.prob[merged.first_unsaid : merged.end_unsaid] = NEVER
    return vocab, levels


def _all_words(vocabs: Sequence[Vocabulary]) -> tuple[Vocabulary, list[Array]]:
    """The words of all, with one unknown token; and each one's ids among them."""
    builder = VocabularyBuilder()
    if any("<unk>" in vocab for vocab in vocabs):
        vocabs = [_with_usual_unknown(vocab) for vocab in vocabs]
    ids = [builder.add(words_of(vocab)) for vocab in vocabs]
    return builder.finish(), ids


def _with_usual_unknown(vocab: Vocabulary) -> Vocabulary:
    """The same words, but `<unk>` for an unknown token that is spelled `<UNK>`."""
    spellings, start = vocab.spellings.copy(), int(vocab.starts[vocab.unknown])
    spellings[start : start + len(b"<unk>")] = list(b"<unk>")
    return Vocabulary(spellings)


def _merge(parts: Sequence[_Part], parents: int, threads: int) -> tuple[Array, Array, Array]:
    """Take the parts to their next order; return the word, suffix and context of its n-grams."""
    edges = [0, *itertools.accumulate(map(len, parts))]
    spans, count = [slice(*pair) for pair in itertools.pairwise(edges)], edges[-1]
    if count > MAX_ENTRIES:
        raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; prune the models first")
    word, suffixes, contexts = (np.empty(count, np.uint32) for _ in range(3))
    views = [(word[span], suffixes[span], contexts[span]) for span in spans]
    _for_each(lambda n: parts[n].renumber(*views[n]), len(parts), threads)
    views.clear()
    keys, suffix = sorted_entries(word, suffixes, parents)
    context, places = np.empty(count, np.uint32), suffixes  # the unsorted arrays are used again
    size = kernels.drop_repeats(keys, count, contexts, word, suffix, context, places)
    del keys, contexts
    for column in (word, suffix, context):
        column.resize(size, refcheck=False)
    _for_each(lambda n: parts[n].rise(suffix, context, places[spans[n]]), len(parts), threads)
    return word, suffix, context


def _weighted(
    parts: Sequence[_Part], weights: Sequence[float], threads: int
) -> tuple[Array, Array]:
    """The probabilities of the order that the parts have reached, and room for its backoffs."""
    pairs = zip(parts, weights, strict=True)
    shares = [Share(weight=weight, prob=part.values.prob) for part, weight in pairs]
    models, mixed = Shares(count=len(shares), shares=shares), np.empty_like(parts[0].values.prob)

    def weigh(step: int) -> None:
        kernels.weigh(models, step * _STEP, min((step + 1) * _STEP, len(mixed)), mixed)

    _for_each(weigh, -(-len(mixed) // _STEP), threads)
    return mixed, np.zeros(len(mixed), np.float32)


def _for_each(work: Callable[[int], None], count: int, threads: int) -> None:
    for _ in ordered_map(work, range(count), threads):
        pass
