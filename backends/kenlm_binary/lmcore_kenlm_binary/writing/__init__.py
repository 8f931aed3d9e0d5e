"""Write KenLM's binary files, with the values that its build_binary gives them.

KenLM's habits are kept wherever they show in a score; `load_as_kenlm` lists them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from lmcore.arpa import Listed, Listing
from lmcore.errors import FormatError, warn
from lmcore.spec import Needs
from lmcore.spill import Workspace
from lmcore.threads import usable_cores
from lmcore_kenlm_binary import probing_file, trie_file
from lmcore_kenlm_binary.trie_file import CodeBits
from lmcore_kenlm_binary.writing.form import Form
from lmcore_kenlm_binary.writing.probing import probing_sections
from lmcore_kenlm_binary.writing.trie import trie_sections

__all__ = ["CodeBits", "Form", "search_size", "write"]

STOCK_MAX_ORDER = 6

_USE_A_TRIE = "write a trie (`build_binary trie`, `--format kenlm-trie`), which needs no such room"


def write(listing: Listing, file: BinaryIO, form: Form) -> tuple[int, ...]:
    """Write a model, and return the counts that the file's header has.

    The work keeps to `listing.space`, if there is one. It is then refused at once if the machine
    cannot hold it, or if the disk of `listing.out` cannot.
    """
    if listing.space is not None:
        _check_room(listing.space, listing, form)
    listing = dataclasses.replace(listing, longer=_declared(listing)).with_one_unknown()
    if (order := len(listing.counts)) == 1:
        warn("KenLM has no models of order 1, so this one is written as order 2, with no bigrams")
        unigrams = listing.unigrams._replace(backoff=np.zeros_like(listing.unigrams.backoff))
        listing = dataclasses.replace(listing, counts=(*listing.counts, 0), unigrams=unigrams)
    if order > STOCK_MAX_ORDER:
        warn(
            f"the model has order {order}, and a stock KenLM refuses any above {STOCK_MAX_ORDER}; "
            f"the program that reads the file must be compiled with -DKENLM_MAX_ORDER={order}"
        )
    lay_out = trie_sections if form.trie else probing_sections
    space = listing.space or Workspace.in_memory(usable_cores())
    header, blocks = lay_out(listing, form, space)
    file.write(bytes(header))
    for block in blocks:
        file.write(block.view(np.uint8).data)
    return header.counts


def _check_room(space: Workspace, listing: Listing, form: Form) -> None:
    from lmcore.building import check_room

    vocab, counts = listing.vocab, listing.likely_counts
    size = search_size(counts, form)
    file = size + form.has_words * len(vocab.spellings)
    if form.trie:
        needs = Needs(file, form.codes.bins_size(3) if form.codes else 0)  # about one order's bins
        job, remedy, spilled = "writing a KenLM trie", "give -q and -b fewer bits", None
    else:
        needs = Needs(file, size)
        job, remedy, spilled = "writing a KenLM probing file", _USE_A_TRIE, 0
    check_room(space, job, vocab, counts, needs, listing.out, remedy, spilled=spilled, exact=True)


def _declared(listing: Listing) -> Iterator[Listed]:
    """The longer n-grams. The top order has a layout of its own, so it must be known at once."""
    for batch in listing.longer:
        if (n := batch.rows.shape[1]) > len(listing.counts):
            raise FormatError(f"the header has no line `ngram {n}=COUNT` for the {n}-grams; add it")
        yield batch


def search_size(counts: tuple[int, ...], form: Form) -> int:
    """The bytes between the header and the word list of a file with these counts."""
    counts = counts if len(counts) > 1 else (*counts, 0)
    if not form.trie:
        return sum(probing_file.section_sizes(form.header(counts)))
    size = trie_file.hashes_size(counts[0]) + trie_file.unigrams_size(counts[0])
    for n in range(2, len(counts) + 1):
        shape = trie_file.shape_of(n, counts, form.codes, form.most_moved)
        size += shape.offsets_size + shape.records_size
    return size + (form.codes.bins_size(len(counts)) if form.codes else 0)
