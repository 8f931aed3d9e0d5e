"""Lay out a trie file, a block at a time. A table has its order once ids follow words' hashes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmcore import Vocabulary, progress
from lmcore.arpa import Listing
from lmcore.arrays import Array
from lmcore.errors import warn
from lmcore.kernel import Kernels
from lmcore.spill import Column, Tape, Workspace, whole
from lmcore.table import StreamedTable
from lmcore_kenlm_binary import trie_file
from lmcore_kenlm_binary.header import Header
from lmcore_kenlm_binary.layout import SIGN
from lmcore_kenlm_binary.trie_file import BINS_VERSION, OFFSETS_VERSION, UNIGRAM, CodeBits, Shape
from lmcore_kenlm_binary.words import hashes_of
from lmcore_kenlm_binary.writing.bins import bin_means, nearest_bins
from lmcore_kenlm_binary.writing.blanks import context_marks, filled_probs
from lmcore_kenlm_binary.writing.form import Form
from lmcore_kenlm_binary.writing.parts import spelled, with_marks, word_list

kernels = Kernels("lmcore_kenlm_binary.writing.trie_kernels")

_ZERO_BACKOFFS = np.array([-0.0, 0.0], np.float32)  # the first two codes: unmarked, and marked


class _Means(NamedTuple):
    """What one order's codes stand for. The backoffs' follow the two zeros."""

    prob: Column
    backoff: Column


def trie_sections(listing: Listing, form: Form, space: Workspace) -> tuple[Header, Iterator[Array]]:
    """The header, and the blocks that follow it."""
    # Each further listing of the unknown token leaves an entry that no word has.
    unused = int(np.count_nonzero(listing.unigrams.rows == listing.vocab.unknown)) - 1
    added_prob = listing.unigrams.prob[-1] if listing.added_unknown else None
    listing, hashes = _by_hash(listing, space)
    table = listing.streamed_table(space)
    header = form.header([len(table.vocab) + unused, *map(len, table.levels[1:])])
    return header, _Trie(table, header, form).blocks(hashes, added_prob)


def _by_hash(listing: Listing, space: Workspace) -> tuple[Listing, Tape]:
    """With the id 0 for the unknown token and the next ones in order of hash; and those hashes."""
    vocab = listing.vocab
    hashes = hashes_of(vocab.spellings, ord("\n"))
    words = np.argsort(hashes).astype(np.uint32)
    words = words[words != vocab.unknown]
    ordered = Tape.of(space, (hashes[words[some]] for some in space.steps(len(words))), "<u8")
    del hashes
    ids = np.zeros(len(vocab), np.uint32)
    ids[words] = np.arange(1, len(words) + 1, dtype=np.uint32)
    if listing.added_unknown:  # KenLM has 0 there until all else is built
        prob = np.append(listing.unigrams.prob[:-1], np.float32(0))
        listing = dataclasses.replace(listing, unigrams=listing.unigrams._replace(prob=prob))
    spellings = np.concatenate(list(spelled(space, vocab, words)))
    return listing.renumbered(Vocabulary(spellings), ids), ordered


class _Trie:
    """The sections that trie_file.py draws."""

    def __init__(self, table: StreamedTable, header: Header, form: Form) -> None:
        self._table, self._space, self._header, self._form = table, table.space, header, form
        self._marks, self._probs = context_marks(table), filled_probs(table)
        self._means: dict[int, _Means] = {}
        if form.codes:
            _warn_of_one_bit(form.codes, table.order)
            self._means = {n: self._quantised(n, form.codes) for n in range(2, table.order + 1)}

    def blocks(self, hashes: Tape, added_prob: float | None) -> Iterator[Array]:
        """`added_prob` is that of an unknown token which the model did not list."""
        table, form, counts = self._table, self._form, self._header.counts
        position = self._header.size
        for block in self._head(hashes, added_prob):
            position += block.nbytes
            yield block
        with progress.task("Writing the trie", sum(counts[1:])) as advance:
            for n in range(2, table.order + 1):
                shape = trie_file.shape_of(n, counts, form.codes, form.most_moved)
                pointers = table.child_starts(n) if n < table.order else None
                if pointers is not None and form.most_moved is not None:
                    yield from _offsets(self._space, pointers, shape, form.most_moved, position)
                yield from self._records(n, shape, pointers)
                position += shape.offsets_size + shape.records_size
                advance(counts[n - 1])
                if pointers is not None:
                    pointers.discard()
                table.discard(n)
        if form.has_words:
            spellings = table.vocab.spellings[: table.vocab.starts[-1]]
            yield from word_list(spellings[some] for some in self._space.steps(len(spellings)))

    def _head(self, hashes: Tape, added_prob: float | None) -> Iterator[Array]:
        """The word hashes, the bins and the unigrams."""
        yield np.array([len(hashes)], "<u8")
        yield from hashes
        yield np.zeros(self._header.counts[0] - len(hashes), "<u8")
        hashes.discard()
        if codes := self._form.codes:
            yield np.array([BINS_VERSION, *codes, 0, 0, 0, 0, 0], np.uint8)
            for n, means in self._means.items():
                yield means.prob[:]
                if n < self._table.order:
                    yield from (_ZERO_BACKOFFS, means.backoff[:])
        yield from self._unigrams(added_prob)

    def _unigrams(self, added_prob: float | None) -> Iterator[Array]:
        level, pointers = self._table.levels[0], self._table.child_starts(1)
        for some in self._space.steps(len(level)):
            entries = np.empty(some.stop - some.start, UNIGRAM)
            entries["prob"], entries["pointer"] = level.prob[some], pointers[some]
            entries["backoff"] = with_marks(level.backoff[some], self._marks[0][some])
            if some.start == 0 and added_prob is not None:
                entries[0] = added_prob, 0, 0
            yield entries
        pointers.discard()
        spare = np.zeros(self._header.counts[0] + 2 - len(level), UNIGRAM)
        spare["pointer"][:-1] = self._header.counts[1]
        yield spare

    def _quantised(self, n: int, codes: CodeBits) -> _Means:
        space, level = self._space, self._table.levels[n - 1]

        def nonzero_backoffs() -> Iterator[Array]:
            for some in space.steps(len(level)):
                block = level.backoff[some]
                yield block[block != 0]

        def means_of(blocks: Iterator[Array], count: int, bins: int) -> Tape:
            return Tape.of(space, [bin_means(space, blocks, count, bins)], "f4", expected=bins)

        probs = (self._probs[n - 1][some] for some in space.steps(len(level)))
        prob = means_of(probs, len(level), 1 << codes.prob)
        if n == self._table.order:
            return _Means(prob, np.empty(0, np.float32))
        count = sum(int(np.count_nonzero(level.backoff[some])) for some in space.steps(len(level)))
        bins = (1 << codes.backoff) - len(_ZERO_BACKOFFS)
        return _Means(prob, means_of(nonzero_backoffs(), count, bins))

    def _records(self, n: int, shape: Shape, pointers: Tape | None) -> Iterator[Array]:
        """With one-bit backoffs, the code 2 spills into the prob's code, as it does in KenLM."""
        level = self._table.levels[n - 1]
        prob_means, backoff_means = map(whole, self._means[n]) if self._means else (None, None)

        def packed(some: slice) -> Array:
            prob = _prob_field(self._probs[n - 1][some], prob_means)
            fields = [(0, level.word[some]), (shape.prob_at, prob)]
            if pointers is not None:
                marks = self._marks[n - 1][some]
                backoff = _backoff_field(level.backoff[some], marks, backoff_means)
                low_bits = pointers[some] & np.uint32((1 << shape.pointer_bits) - 1)
                fields += (shape.backoff_at, backoff), (shape.pointer_at, low_bits)
            # Every step but the last has a multiple of eight records, and so ends with a byte.
            records = np.zeros(shape._replace(records=some.stop - some.start).records_size, "u1")
            for first_bit, column in fields:
                kernels.put_field(records, shape.width, first_bit, column, len(column))
            return records if some.stop == shape.records else records[:-8]

        return self._space.map_steps(packed, shape.records)


def _prob_field(prob: Array, means: Array | None) -> Array:
    if means is None:
        return prob.view(np.uint32) & np.uint32(SIGN - 1)
    return nearest_bins(prob, means)


def _backoff_field(backoff: Array, marks: Array, means: Array | None) -> Array:
    if means is None:
        return with_marks(backoff, marks).view(np.uint32)
    codes, nonzero = marks.astype(np.uint32), np.flatnonzero(backoff)
    codes[nonzero] = nearest_bins(backoff[nonzero], means) + len(_ZERO_BACKOFFS)
    return codes


def _warn_of_one_bit(codes: CodeBits, order: int) -> None:
    if codes.backoff == 1 and order > 2:
        warn(
            "one bit holds no backoff, so, as in KenLM, the file loses every backoff above order 1 "
            "and its scores are far off; use 2 bits or more"
        )


def _offsets(
    space: Workspace, pointers: Tape, shape: Shape, most_moved: int, position: int
) -> Iterator[Array]:
    """The section that starts at this byte of the file."""
    head, done = np.zeros(trie_file.first_offset(position), np.uint8), 0
    head[:2] = OFFSETS_VERSION, most_moved
    yield head
    for some in space.steps(len(pointers)):
        high_bits = pointers[some].astype(np.int64) >> shape.pointer_bits
        end = int(high_bits[-1]) + 1
        for first in range(done, end, space.step):
            wanted = np.arange(first, min(first + space.step, end), dtype=np.int64)
            yield (some.start + np.searchsorted(high_bits, wanted)).astype("<i8")
        done = end
    yield np.zeros(shape.offsets_size - len(head) - 8 * shape.offsets, np.uint8)
