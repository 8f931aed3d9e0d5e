"""The n-gram table: a reverse trie, one level an order, closed under suffixes and contexts."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError
from lmcore.kernel import Kernels
from lmcore.text.vocab import ABSENT, Vocabulary

kernels = Kernels("lmcore.table.kernels")

_SMALL_FAMILY = 40  # a larger one is worth a call of numpy's sort


class Links(NamedTuple):
    """The first four arrays of a `Level`, in any order of entries."""

    word: Array
    suffix: Array
    prob: Array
    backoff: Array


class Entries(NamedTuple):
    """Some consecutive entries of the `Level` of order n."""

    n: int
    word: Array
    suffix: Array
    prob: Array
    backoff: Array


class Ngrams(NamedTuple):
    """Some n-grams of one order."""

    rows: Array  # uint32, leftmost word first
    prob: Array
    backoff: Array


@dataclass(frozen=True)
class Level:
    """The entries of one order, sorted by (suffix, word). A unigram's index is its word's id.

    A filler is an n-gram that the model does not list, though it is the suffix or the context of
    one that it does. It changes neither the score nor the matched length.
    """

    word: Array  # uint32: the leftmost word
    suffix: Array  # uint32: the n-gram without its leftmost word, as an index in the level below
    prob: Array  # float32; NaN marks a filler
    backoff: Array  # float32; 0 for fillers, and throughout the top order
    context: Array  # uint32: the n-gram without its last word, as an index in the level below
    keeps: Array  # bool: it can affect a later score, by its backoff or as a listed n-gram's start

    def __len__(self) -> int:
        return len(self.word)


@dataclass(frozen=True)
class NgramTable:
    """`levels[n - 1]` holds the n-grams. Every word of `vocab` is a listed unigram."""

    vocab: Vocabulary
    levels: tuple[Level, ...]

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def counts(self) -> tuple[int, ...]:
        """The listed n-grams of each order."""
        return tuple(len(level) - int(np.isnan(level.prob).sum()) for level in self.levels)

    def rows(self, n: int, entries: Array | slice = slice(None)) -> Array:
        """The word ids of these n-grams, one row each, leftmost word first."""
        return _rows([(level.word, level.suffix) for level in self.levels[:n]], entries)

    def listed(self, n: int, start: int = 0, stop: int | None = None) -> Ngrams:
        """The n-grams among these entries of order n that are not fillers."""
        level = self.levels[n - 1]
        entries = start + np.flatnonzero(~np.isnan(level.prob[start:stop]))
        return Ngrams(self.rows(n, entries), level.prob[entries], level.backoff[entries])

    def child_starts(self, n: int) -> Array:
        """Entry e of order n is the suffix of entries `starts[e]:starts[e + 1]` of order n + 1."""
        return child_starts(self.levels[n].suffix, len(self.levels[n - 1]))

    def filled(self) -> NgramTable:
        """The table that also lists each filler, with the score that backing off gives it."""
        if self.counts == tuple(map(len, self.levels)):
            return self
        links: list[Links] = []
        for level in self.levels:
            prob = level.prob.copy()
            if links:
                back_off(prob, level.suffix, level.context, links[-1].prob, links[-1].backoff)
            links.append(Links(level.word, level.suffix, prob, level.backoff))
        return table_from_sorted(self.vocab, links, [level.context for level in self.levels])


class MissingContext(FormatError):
    """The links are not closed."""


def _rows(columns: list[tuple[Array, Array]], entries: Array | slice) -> Array:
    words = []
    for word, suffix in reversed(columns):
        words.append(word[entries])
        entries = suffix[entries]
    return np.stack(words, axis=1)


def back_off(prob: Array, suffix: Array, context: Array, probs: Array, backoffs: Array) -> None:
    """Replace each NaN in `prob` by what backing off gives, from the values of the order below."""
    kernels.back_off(len(prob), suffix, context, probs, backoffs, prob)


def gathered(values: Array, indices: Array, out: Array | None = None) -> Array:
    """`values[indices]` for uint32s that are known to be in range, several times as fast."""
    out = np.empty(len(indices), np.uint32) if out is None else out
    kernels.gather(values, indices, len(indices), out)
    return out


def child_starts(suffix: Array, parents: int) -> Array:
    _check_suffixes(suffix, parents)
    starts = np.zeros(parents + 1, np.uint32)
    kernels.count_children(np.ascontiguousarray(suffix, np.uint32), len(suffix), starts, parents)
    return starts


def _check_suffixes(suffix: Array, parents: int) -> None:
    if len(suffix) and suffix.max() >= parents:
        raise FormatError("the model is damaged: the suffix of an n-gram is missing")


def sorted_entries(word: Array, suffix: Array, parents: int) -> tuple[Array, Array]:
    """In order of (suffix, word): the keys `word << 32 | index before the sort`; the suffixes."""
    starts = child_starts(suffix, parents)
    large = np.flatnonzero(np.diff(starts) > _SMALL_FAMILY)
    families = zip(starts[large].tolist(), starts[large + 1].tolist(), strict=True)
    keys, parent_of = np.empty(len(word), np.int64), np.empty(len(word), np.uint32)
    kernels.sort_families(word, suffix, len(word), starts, parents, _SMALL_FAMILY, keys, parent_of)
    for start, end in families:
        keys[start:end].sort()
    return keys, parent_of


def _is_sorted(word: Array, suffix: Array) -> bool:
    if (suffix[1:] < suffix[:-1]).any():
        return False
    return not ((suffix[1:] == suffix[:-1]) & (word[1:] < word[:-1])).any()


def find_children(starts: Array, words: Array, parents: Array, wanted: Array) -> Array:
    """The index of each (parent, word) pair in the level of these `words`, or ABSENT."""
    found = np.empty(len(parents), np.uint32)
    kernels.find_children(starts, words, parents, np.ascontiguousarray(wanted), len(found), found)
    return found


def sorted_links(links: Iterable[Links]) -> Iterator[Links]:
    """Sort each level by (suffix, word), renumbering the suffixes of the next."""
    rank: Array | None = None
    parents = 1
    for level in links:
        word, suffix = (np.ascontiguousarray(column, np.uint32) for column in level[:2])
        prob, backoff = (np.ascontiguousarray(column, np.float32) for column in level[2:])
        del level
        _check_suffixes(suffix, parents)
        if rank is not None:
            suffix, rank = gathered(rank, suffix), None
        if not _is_sorted(word, suffix):
            keys, suffix = sorted_entries(word, suffix, parents)
            unsorted, word, rank = (prob, backoff), np.empty_like(word), np.empty_like(word)
            prob, backoff = np.empty_like(prob), np.empty_like(backoff)
            kernels.reorder(keys, len(keys), *unsorted, word, prob, backoff, rank)
            del keys, unsorted
        parents = len(word)
        yield Links(word, suffix, prob, backoff)


def table_from_links(vocab: Vocabulary, links: Iterable[Links]) -> NgramTable:
    """Make a table from distinct entries that are already closed, lowest order first.

    This is how a backend gives its table back. Unigrams have the suffix 0.
    """
    levels = list(sorted_links(links))
    return table_from_sorted(vocab, levels, _contexts(levels))


def table_from_sorted(vocab: Vocabulary, levels: list[Links], contexts: list[Array]) -> NgramTable:
    """Make a table from entries that are in order, and whose contexts are known."""
    top = levels[-1]._replace(backoff=np.zeros(len(levels[-1].word), np.float32))
    levels = [*levels[:-1], top]
    keeps = _keeps(levels, contexts)
    parts = zip(levels, contexts, keeps, strict=True)
    return NgramTable(vocab, tuple(Level(*level, context, keep) for level, context, keep in parts))


def _contexts(levels: list[Links]) -> list[Array]:
    """The context of `w g` is `w` before the context of `g`."""
    contexts = [levels[0].suffix, *(level.word for level in levels[1:2])]
    for lowest, below, level in zip(levels, levels[1:], levels[2:], strict=False):
        starts = child_starts(below.suffix, len(lowest.word))
        parents = gathered(contexts[-1], level.suffix)
        contexts.append(find_children(starts, below.word, parents, level.word))
        if (contexts[-1] == ABSENT).any():
            raise MissingContext(f"the context of a {len(contexts)}-gram is missing")
    return contexts


def _keeps(levels: list[Links], contexts: list[Array]) -> list[Array]:
    starts_listed = np.zeros(len(levels[-1].word), bool)
    keeps = [starts_listed]
    pairs = itertools.pairwise(reversed(levels))
    for (level, below), context in zip(pairs, reversed(contexts), strict=False):
        marks, starts_listed = starts_listed.view(np.uint8), np.zeros(len(below.word), bool)
        kernels.mark_starts(len(context), context, level.prob, marks, starts_listed.view(np.uint8))
        keeps.append(starts_listed | (below.backoff != 0))
    return keeps[::-1]


def link_rows(levels: list[Links], entries: slice) -> Array:
    """The word ids of some entries of the last of these levels."""
    return _rows([(level.word, level.suffix) for level in levels], entries)
