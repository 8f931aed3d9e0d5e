"""Write n-grams as an ARPA file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lmcore import progress
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.output import StrPath, atomic_write
from lmcore.table import Ngrams, NgramTable
from lmcore.text.vocab import Vocabulary
from lmcore.threads import ordered_map

kernels = Kernels("lmcore.arpa.write_kernels")

_STEP = 1 << 15
_NUMBERS_SIZE = 64  # two numbers, their tabs, and what printing may touch past its end


def write_arpa(
    path: StrPath,
    vocab: Vocabulary,
    counts: Sequence[int],
    ngrams: Iterable[Ngrams],
    threads: int = 1,
    *,
    preamble: bytes = b"",
    compress: bool = True,
    omit_unknown: bool = False,
) -> None:
    """Write n-grams that come lowest order first. The name's ending selects any compression.

    Every order but the top has its backoffs, zeros too: pyctcdecode takes no other line for a word.
    """
    if omit_unknown:
        counts = [counts[0] - 1, *counts[1:]]
        ngrams = (_without_unigram(vocab.unknown, some) for some in ngrams)
    starts = vocab.starts
    sizes = np.diff(starts)

    def printed(some: Ngrams) -> tuple[int, int, Array]:
        count, n = some.rows.shape
        rows, prob, backoff = map(np.ascontiguousarray, some)
        out = np.empty(int(sizes[rows].sum(dtype=np.int64)) + _NUMBERS_SIZE * count, np.uint8)
        size = kernels.print_lines(
            rows, count, n, prob, backoff, n < len(counts), vocab.spellings, starts, out
        )
        return n, count, out[:size]

    def titles(after: int, last: int) -> bytes:
        return b"".join(b"\n\\%d-grams:\n" % n for n in range(after + 1, last + 1))

    with (
        atomic_write(path, compress=compress) as file,
        progress.task(f"Writing {path}", sum(counts)) as advance,
    ):
        file.write(preamble)
        file.write(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % p for p in enumerate(counts, 1)))
        section = 0
        for n, count, text in ordered_map(printed, ngrams, threads):
            file.write(titles(section, n))
            file.write(text.data)
            section = n
            advance(count)
        file.write(titles(section, len(counts)) + b"\n\\end\\\n")


def write_table(
    path: StrPath, table: NgramTable, threads: int = 1, *, omit_unknown: bool = False
) -> None:
    """Write a table's listed n-grams."""
    ngrams = (
        table.listed(n, start, start + _STEP)
        for n, level in enumerate(table.levels, 1)
        for start in range(0, len(level), _STEP)
    )
    write_arpa(path, table.vocab, table.counts, ngrams, threads, omit_unknown=omit_unknown)


def _without_unigram(word: int, some: Ngrams) -> Ngrams:
    if some.rows.shape[1] > 1:
        return some
    return Ngrams(*(array[some.rows[:, 0] != word] for array in some))
