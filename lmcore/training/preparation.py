"""What is done to text before its words are read. Training and scoring must do the same."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError, InputError, file_error, require
from lmcore.kernel import Kernels
from lmcore.output import StrPath, as_path

kernels = Kernels("lmcore.training.prepare_kernels")

SPACE_TOKEN = "\u2581"  # a character model's word for white space, as in SentencePiece


@dataclass(frozen=True)
class Preparation:
    """Maps a block of whole lines to a block of as many lines."""

    lowercase: bool = False
    chars: bool = False
    pieces: bytes | None = None  # the content of a SentencePiece model

    @classmethod
    def of(cls, lowercase: bool, chars: bool, sentencepiece: StrPath | None) -> Preparation:
        if sentencepiece is None:
            return cls(bool(lowercase), bool(chars))
        if chars:
            raise InputError("text is cut into characters or by SentencePiece; choose one")
        try:
            pieces = as_path(sentencepiece).read_bytes()
            _processor(pieces).encode("a")
        except OSError as error:
            raise file_error("read", sentencepiece, error) from None
        except FormatError as error:
            raise FormatError(f"{sentencepiece}: {error}") from None
        return cls(bool(lowercase), False, pieces)

    def __call__(self, block: bytes | Array) -> bytes | Array:
        if self.lowercase:
            block = _lowered(np.frombuffer(block, np.uint8))
        if self.chars:
            text, out = np.frombuffer(block, np.uint8), np.empty(3 * len(block) + 8, np.uint8)
            return out[: kernels.space_characters(text, len(text), out)]
        if self.pieces is not None:
            lines = bytes(block).decode("utf-8", "replace").split("\n")[:-1]
            cut = _processor(self.pieces).encode(lines, out_type=str, num_threads=1)
            return "".join(" ".join(line).replace("\n", " ") + "\n" for line in cut).encode()
        return block


def _lowered(text: Array) -> bytes | Array:
    """As `str.lower` does it. Bytes that are not UTF-8 stay."""
    out = np.empty_like(text)
    if not kernels.lower_ascii(text, len(text), out):
        return out
    lines = out.tobytes().split(b"\n")
    return b"\n".join([line if line.isascii() else _lowered_line(line) for line in lines])


def _lowered_line(line: bytes) -> bytes:
    return line.decode("utf-8", "surrogateescape").lower().encode("utf-8", "surrogateescape")


@functools.lru_cache(maxsize=2)
def _processor(pieces: bytes) -> Any:
    processor = require("sentencepiece", "sentencepiece").SentencePieceProcessor()
    try:
        if pieces and processor.LoadFromSerializedProto(pieces) is not False:
            return processor
    except (RuntimeError, ValueError, OSError):
        pass
    raise FormatError("this is no SentencePiece model; give the .model file that spm_train wrote")
