"""Load a model so that it answers as KenLM would."""

from __future__ import annotations

import contextlib
import dataclasses
import mmap
import os
import tempfile

import numpy as np

from lmcore import stored
from lmcore.arpa import Listed, Listing, open_arpa
from lmcore.config import default_config
from lmcore.errors import FormatError, LMError
from lmcore.huge_pages import recache
from lmcore.model import Model
from lmcore.output import StrPath
from lmcore.plugins import registry
from lmcore.stored import Stored
from lmcore.table import NgramTable

_KENLM_ORDERS = range(2, 7)


def load_as_kenlm(path: StrPath, lazy: bool = False, threads: int | None = 1) -> Model:
    """As `lmcore.load`, but the model has KenLM's habits, as `lmcore.compat.kenlm` does:

    - `<unk>` and `<UNK>` are one word. Its last unigram stands, and the first of longer n-grams
      that differ only in that spelling.
    - If neither is a unigram, a probing model finds no n-gram with it after another word.
    - A binary with no `<s>` starts sentences after `<unk>`, and not with no history.
    - A missing suffix is a blank, which counts in the matched length. If positive backoffs make
      its log probability positive, it is read as negative, unless the file is quantised. On the
      default backend, a blank that backs off to such a blank can differ from KenLM's.
    """
    return _model_of(_binary(path, lazy) or _built(path), threads)


def load_for_single_words(path: StrPath, lazy: bool) -> Model:
    """As `load_as_kenlm`, with the same ids and scores, but an ARPA file may get KenLM's layout.

    There the slots of all orders follow from the words alone, so one word's cache misses overlap.
    In our own layouts each waits for the last, which only a batch can hide.
    """
    content = _binary(path, lazy)
    if content is None and os.path.isfile(path) and not os.environ.get("LMCORE_BACKEND"):
        # The usual way then reads the file again. It needs no room on disk, and reports any fault.
        with contextlib.suppress(LMError, OSError):
            content = _in_kenlms_layout(path)
    return _model_of(content or _built(path), 1)


def _model_of(content: Stored, threads: int | None) -> Model:
    content.config.check_runs()
    lm = Model(content, threads)
    if content.foreign and lm.vocab.bos is None:
        lm.engine.bos = lm.vocab.unknown  # as `build_binary -s` has it
    return lm


def _binary(path: StrPath, lazy: bool) -> Stored | None:
    if not lazy:
        recache(path)
    content = stored.open_binary(path, lazy)
    if content is None:
        return None
    if not content.foreign and "<unk>" in content.vocab and "<UNK>" in content.vocab:
        return stored.build(_table_of(Listing.of(content.query().table())), default_config())
    if content.foreign and not lazy:
        for array in content.image.values():
            array[:: mmap.PAGESIZE].sum()  # reads the file in order, not page by page at random
    return content


def _built(path: StrPath) -> Stored:
    config = default_config()
    config.check_runs()
    with open_arpa(path) as listing:
        table = _table_of(listing)
    return stored.build(table, config)


def _in_kenlms_layout(path: StrPath) -> Stored:
    probing = registry().formats().get("kenlm")
    with tempfile.TemporaryDirectory(prefix="lmcore-", ignore_cleanup_errors=True) as folder:
        binary = os.path.join(folder, "model")
        with open(binary, "wb") as file, open_arpa(path) as listing:
            if probing is None or not _suits_kenlms_layout(listing):
                raise FormatError("KenLM's layout would change the model")
            probing.write(listing, file)
        content = stored.open_binary(binary)
        assert content is not None
        image = {name: section.copy() for name, section in content.image.items()}
        content = dataclasses.replace(content, image=image, origin=None)  # unmaps the file
    return content


def _suits_kenlms_layout(listing: Listing) -> bool:
    """Whether it keeps the order, the start of a sentence, and the ids that pickled states hold."""
    vocab = listing.vocab
    return (
        len(listing.counts) in _KENLM_ORDERS
        and vocab.bos is not None
        and vocab.unknown == 0
        and np.array_equal(listing.unigrams.rows[:, 0], np.arange(len(vocab), dtype=np.uint32))
        and bool(vocab.spellings[: vocab.starts[-1]].all())  # its word list ends words with NUL
    )


def _table_of(listing: Listing) -> NgramTable:
    """With KenLM's blanks, which count in the matched length and stay in states."""
    listing = listing.with_one_unknown()
    if listing.added_unknown:
        listing = _with_unknown_only_first(listing)
    table = listing.table().filled()
    for level in table.levels:  # KenLM keeps no sign, and positive backoffs can give a blank one
        level.prob[level.prob > 0] *= -1
    return table


def _with_unknown_only_first(listing: Listing) -> Listing:
    """If KenLM had to add the unknown token, it finds no n-gram with that after another word."""

    def findable(batch: Listed) -> Listed:
        kept = (batch.rows[:, 1:] != listing.vocab.unknown).all(axis=1)
        return Listed(*(column[kept] for column in batch))

    return dataclasses.replace(listing, longer=map(findable, listing.longer))
