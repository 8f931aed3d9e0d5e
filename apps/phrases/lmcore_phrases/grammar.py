"""Rules as text in cdec's format, and the files that hold it."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lmcore.errors import file_error
from lmcore.kernel import Kernels
from lmcore.output import StrPath, as_path, check_writable
from lmcore.text.words import padded
from lmcore_phrases.corpus import Corpus
from lmcore_phrases.escapes import printed_spellings
from lmcore_phrases.features import Feature
from lmcore_phrases.rules import RuleTable

kernels = Kernels("lmcore_phrases.print_kernels")

_PIECES_AT_ONCE = 1024  # the most that `writev` takes


class Printer:
    def __init__(self, corpus: Corpus) -> None:
        source_text, source_starts = printed_spellings(corpus.source_words)
        target_text, target_starts = printed_spellings(corpus.target_words)
        self._sizes = corpus.source, source_starts, corpus.target, target_starts, corpus.link_starts
        self._contents = source_text, target_text, corpus.links

    def lines(self, table: RuleTable, features: Sequence[Feature]) -> list[memoryview]:
        """The lines of each phrase of the table."""
        labels = [f"{feature.name}=".encode() for feature in features]
        fine = sum(feature.is_probability << number for number, feature in enumerate(features))
        shape = *self._sizes, table.positions, table.lengths, table.rules, len(table.rules)
        columns = len(labels), np.cumsum([0, *map(len, labels)], dtype=np.int64)
        out = np.empty(kernels.room_for(*shape, *columns), np.uint8)
        ends = np.zeros(len(table.rules) + 1, np.int64)
        numbers = padded(b"".join(labels)), fine, table.values
        kernels.print_rules(*shape, *columns, *numbers, *self._contents, out, ends[1:])
        text = out.data
        return [text[start:end] for start, end in itertools.pairwise(ends[table.firsts].tolist())]


def prepare_folder(folder: StrPath) -> Path:
    path = as_path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error("make the folder", folder, error) from None
    check_writable(path / "grammar.0")
    return path


def write_grammar(folder: Path, number: int, pieces: Sequence[memoryview]) -> None:
    """Write `grammar.N` whole or not at all.

    Unlike `atomic_write`, this does not wait for the disk, which for each of thousands of files
    would take many times longer than to extract them again.
    """
    path = f"{folder}{os.sep}grammar.{number}"
    temporary = f"{folder}{os.sep}.grammar.{number}.{os.urandom(6).hex()}.tmp"
    try:
        with open(temporary, "xb", buffering=0) as file:
            for first in range(0, len(pieces), _PIECES_AT_ONCE):
                _write_pieces(file, pieces[first : first + _PIECES_AT_ONCE])
        os.replace(temporary, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError):
            raise file_error("write", path, error) from None
        raise


def _write_pieces(file: io.FileIO, pieces: Sequence[memoryview]) -> None:
    """The pieces are joined only if the system does not take them all as they lie."""
    done = os.writev(file.fileno(), pieces) if hasattr(os, "writev") else 0
    if done < sum(map(len, pieces)):
        rest = memoryview(b"".join(pieces))[done:]
        while rest:
            rest = rest[file.write(rest) :]
