"""Open a KenLM file, and score with it.

It may have orders 2 to 32 and 2^30 words, and converts with up to 2^31 n-grams an order. Word ids
are the file's own, and rest costs are passed over. A DeepSpeech or Coqui scorer is a trie without
words, and the decoder's own data follow it.

There is no checksum. Opening checks the header, the size, each word against its hash, and 65,536
pointers or slots at each end of each order, so its time goes with the vocabulary. Every pointer and
probe is bounded when it is used.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.container import map_file
from lmcore.errors import BackendError, FormatError, counted, warn
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Foreign, Image, Native, NativeQuery, NativeStepper
from lmcore.spill import Workspace
from lmcore.table import Entries, NgramTable, StreamedTable
from lmcore_kenlm_binary import probing_file, trie_file
from lmcore_kenlm_binary.header import LONGEST, Header, damaged, read_header
from lmcore_kenlm_binary.hidden import needs_restating, with_hidden_blanks_restated
from lmcore_kenlm_binary.layout import ProbingWork, TrieContext, TrieWork
from lmcore_kenlm_binary.sections import Sections, Structure
from lmcore_kenlm_binary.trie_table import read_table
from lmcore_kenlm_binary.words import HashedVocabulary, read_spellings, renamed

kernels = Kernels("lmcore_kenlm_binary.kernels")

_SCORER = b"EIRT"  # starts what DeepSpeech and Coqui put after the model in a .scorer file


def open_file(path: Path) -> Foreign:
    sections = Sections(np.frombuffer(map_file(path), np.uint8))
    try:
        header, structure = _read(sections)
        vocab = _vocabulary(path, header, structure.words, sections)
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    return Foreign(vocab, (len(vocab), *header.counts[1:]), sections.image)


def _read(sections: Sections) -> tuple[Header, Structure]:
    header = read_header(sections.rest("header")[:LONGEST].tobytes())
    sections.take("header", header.size)
    reader = trie_file if header.is_trie else probing_file
    return header, reader.read_structure(header, sections)


def _vocabulary(path: Path, header: Header, words: int, sections: Sections) -> Vocabulary:
    reader = trie_file if header.is_trie else probing_file
    hashes, listing = reader.word_hashes(sections.image, words), sections.rest("word list")
    spellings = None
    if header.has_words:
        spellings = read_spellings(sections.take("word list", len(listing)), hashes)
        if spellings is None:
            warn(f"{path}: some words hold a NUL, so the word list is unusable; scores are right")
    elif listing.any() and listing[: len(_SCORER)].tobytes() != _SCORER:
        warn(f"{path}: {counted(len(listing), 'byte')} after the model ignored, as KenLM does")
    if unused := _unused_ids(header, hashes):
        warn(f"{path}: {counted(len(unused), 'duplicate word')} ignored, as KenLM does")
        hashes[unused] = 0
        spellings = None if spellings is None else renamed(spellings, unused)
    return HashedVocabulary(hashes) if spellings is None else Vocabulary(spellings)


def _unused_ids(header: Header, hashes: Array) -> list[int]:
    """If the ARPA file listed a word twice it has two ids, of which KenLM only ever finds one."""
    ordered = np.sort(hashes[1:])
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated) > len(hashes) // 2:
        raise damaged("most of its words have the same hash as another")
    ids = np.flatnonzero(np.isin(hashes, repeated))
    keys, first = np.unique(hashes[ids], return_index=True)
    if not header.is_trie:
        return list(np.delete(ids, first).tolist())
    return sorted({*ids.tolist()} - {trie_file.chosen_id(hashes, key) for key in keys.tolist()})


class KenlmQuery(NativeQuery):
    block = 1000  # the lines that one pass prefetches must still be cached for the next

    def __init__(self, image: Image, vocab: Vocabulary) -> None:
        _, (words, self._context) = _read(Sections(image))
        if words != len(vocab):
            raise damaged("its words are not those that it was saved with")
        self._image, self._vocab = image, vocab

    @cached_property
    def native(self) -> Native:
        if not isinstance(self._context, TrieContext):
            return Native(kernels.score_probing, self._context, self._image, ProbingWork)
        self._context.step_kernel = kernels.step_trie.address
        return Native(kernels.score_trie, self._context, self._image, TrieWork)

    def stepper(self) -> NativeStepper:
        is_trie = isinstance(self._context, TrieContext)
        kernel = kernels.step_trie if is_trie else kernels.step_probing
        stepper = NativeStepper(Native(kernel, self._context, self._image))
        if self._image["1-grams"][4:8].tobytes() == bytes(4) and not self._follows_unknown(stepper):
            self._context.idle_word = 0
        return stepper

    def _follows_unknown(self, stepper: NativeStepper) -> bool:
        """Whether <unk> starts a bigram. KenLM marks it regardless if it had to add it."""
        words, order = len(self._vocab), self._context.order
        rows, backoffs = np.zeros((words, order), np.uint32), np.empty((words, order), np.float32)
        rows[:, 0] = np.arange(words, dtype=np.uint32)
        lengths, matched, kept = np.full((3, words), 2, np.uint8)
        stepper.step(rows, lengths, np.empty(words, np.float32), matched, backoffs, kept)
        return bool((matched > 1).any())

    def table(self) -> NgramTable:
        table, must_restate = self._read_trie(Workspace.in_memory())
        whole = table.in_memory()
        return with_hidden_blanks_restated(whole, self) if must_restate else whole

    def streamed_entries(self, space: Workspace) -> Iterator[Entries] | None:
        """None for the rare trie, pruned and quantised, whose hidden blanks change a score."""
        table, must_restate = self._read_trie(space)

        def used_up() -> Iterator[Entries]:
            for n, entries in itertools.groupby(table.entries(), lambda some: some.n):
                yield from entries
                table.discard(n)

        if not must_restate:
            return used_up()
        for n in range(1, table.order + 1):
            table.discard(n)
        return None

    def _read_trie(self, space: Workspace) -> tuple[StreamedTable, bool]:
        """The file's entries, and whether its hidden blanks must be restated."""
        if not isinstance(self._context, TrieContext):
            raise BackendError(
                "a KenLM probing file holds only hashes of its n-grams, so it can be scored but "
                "not converted or exported; start from its ARPA file, or from a KenLM trie file"
            )
        self._vocab.spellings  # noqa: B018 (raises if the file has no words)
        levels = [self._context.levels[n] for n in range(self._context.order)]
        table = read_table(space, self._image, levels, self._vocab)
        try:
            return table, needs_restating(table)
        except FormatError:
            if levels[1].backoff_mask != 1:
                raise
        raise BackendError(
            "this KenLM trie has one-bit backoffs (build_binary -b 1), which lose every backoff "
            "above order 1 and hide the n-grams that depend on one, so it can be scored but not "
            "converted or exported; start from its ARPA file, or build it with -b 2 or more"
        )
