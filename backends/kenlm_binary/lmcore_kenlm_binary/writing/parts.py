"""What the two structures have in common."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.errors import warn
from lmcore.kernel import Kernels
from lmcore.spill import Workspace

kernels = Kernels("lmcore_kenlm_binary.word_kernels")


def spelled(space: Workspace, vocab: Vocabulary, words: Array) -> Iterator[Array]:
    """Blocks of the spellings of `<unk>` and then of these words, each ended by a line feed."""
    yield np.frombuffer(b"<unk>\n", np.uint8)
    for some in space.steps(len(words)):
        chosen = words[some]
        block = np.empty((vocab.starts[chosen + 1] - vocab.starts[chosen]).sum(), np.uint8)
        kernels.copy_words(vocab.spellings, vocab.starts, chosen, len(chosen), block)
        yield block


def word_list(spellings: Iterable[Array]) -> Iterator[Array]:
    """A file's last section, in which a NUL ends each word."""
    has_nul = False
    for block in spellings:
        has_nul = has_nul or not block.all()
        yield block * (block != ord("\n"))
    if has_nul:
        warn("some words hold a NUL, so programs cannot list the file's words; scores are right")


def with_marks(backoff: Array, marked: Array | bool) -> Array:
    """A backoff of zero is -0.0, unless it is marked: the n-gram is the context of another."""
    return np.where(backoff == 0, np.where(marked, np.float32(0), np.float32(-0.0)), backoff)
