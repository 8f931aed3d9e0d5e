"""Read a SentencePiece model, which is a protocol buffer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError
from lmcore.kernel import Kernels
from lmcore.text.pieces.layout import FOUR_BYTES, MALFORMED, NUMBER, SIZED, Fields
from lmcore.text.words import padded

kernels = Kernels("lmcore.text.pieces.file_kernels")

NORMAL, UNKNOWN, CONTROL, USER, UNUSED, BYTE = range(1, 7)  # kinds of piece
UNIGRAM, BPE, WORD, CHARACTER = range(1, 5)  # kinds of model

_DAMAGED = "this SentencePiece model is damaged"


class ModelFile(NamedTuple):
    pieces: list[bytes]
    scores: Array  # float32
    kinds: Array
    algorithm: int
    byte_fallback: bool  # an unknown character becomes a piece for each byte
    space_is_suffix: bool  # the space that is added to a line comes last, not first
    rule_units: bytes  # the normalisation rules, as `layout.Rules` has them
    replacements: bytes
    adds_space: bool
    trims_spaces: bool  # at the ends of a line, and all but one of a run
    escapes_spaces: bool

    def of_kind(self, kind: int) -> list[bytes]:
        return [self.pieces[piece] for piece in np.flatnonzero(self.kinds == kind).tolist()]


def read_model_file(content: bytes) -> ModelFile:
    """The numbers of the fields are those of SentencePiece's `sentencepiece_model.proto`."""
    model = _Messages(content, np.zeros(1, np.int64), np.array([len(content)], np.int64))
    pieces, trainer, normaliser = model.inside(1), model.inside(2), model.inside(3)
    spellings, rules = pieces.texts(1), b"".join(normaliser.texts(2)[-1:])
    size = int.from_bytes(rules[:4], "little")  # of the double array, which comes next
    try:
        b" ".join([*spellings, rules[4 + size :]]).decode()
    except UnicodeDecodeError:
        raise FormatError(f"{_DAMAGED}: a piece or a rule is not UTF-8") from None
    if _splits_a_character(rules[4 : 4 + size], rules[4 + size :]):
        raise FormatError(f"{_DAMAGED}: a rule is not UTF-8")
    if not spellings or not all(spellings):
        raise FormatError(f"{_DAMAGED}: it has no pieces, or an empty one")
    return ModelFile(
        pieces=spellings,
        scores=pieces.floats(2),
        kinds=pieces.choices(3, NORMAL, BYTE),
        algorithm=trainer.setting(3, UNIGRAM),
        byte_fallback=bool(trainer.setting(35, False)),
        space_is_suffix=bool(trainer.setting(24, False)),
        rule_units=rules[4 : 4 + size],
        replacements=rules[4 + size :],
        adds_space=bool(normaliser.setting(3, True)),
        trims_spaces=bool(normaliser.setting(4, True)),
        escapes_spaces=bool(normaliser.setting(5, True)),
    )


def _splits_a_character(rule_units: bytes, replacements: bytes) -> bool:
    """Whether some rule's replacement starts inside a character; `layout.Rules` has the units."""
    units = np.frombuffer(rule_units, "<u4", len(rule_units) // 4).astype(np.int64)
    nodes = np.flatnonzero((units & 0x80000100) == 0x100)  # those at which a rule ends
    leaves = nodes ^ ((units[nodes] >> 10) << ((units[nodes] & 0x200) >> 6))
    starts = units[leaves[leaves < len(units)]] & 0x7FFFFFFF
    first_bytes = np.frombuffer(replacements, np.uint8)[starts[starts < len(replacements)]]
    return bool(((first_bytes & 0xC0) == 0x80).any())


class _Messages:
    """Messages of one type. Of a field that comes twice, the later counts."""

    def __init__(self, content: bytes, starts: Array, ends: Array) -> None:
        self._content, self._count = content, len(starts)
        most = int((ends - starts).sum()) // 2
        self._fields = Fields(**{name: np.empty(most, np.uint32) for name in Fields.field_kinds})
        found = kernels.find_fields(padded(content), starts, ends, len(starts), self._fields)
        if found == MALFORMED:
            raise FormatError(_DAMAGED)
        self._tags = self._fields.tags[:found]

    def inside(self, number: int) -> _Messages:
        """The messages that a field holds."""
        places, fields = self._places(number, SIZED), self._fields
        starts, ends = fields.starts[places], fields.ends[places]
        return _Messages(self._content, starts.astype(np.int64), ends.astype(np.int64))

    def texts(self, number: int) -> list[bytes]:
        """A field's bytes in each message."""
        starts = self._by_message(self._fields.starts, self._places(number, SIZED), 0).tolist()
        ends = self._by_message(self._fields.ends, self._places(number, SIZED), 0).tolist()
        return [self._content[start:end] for start, end in zip(starts, ends, strict=True)]

    def floats(self, number: int) -> Array:
        """A field's float32 in each message."""
        bits = self._by_message(self._fields.values, self._places(number, FOUR_BYTES), 0)
        return bits.view(np.float32)

    def choices(self, number: int, first: int, last: int) -> Array:
        """An enum field in each message. The library passes over a value that it does not know."""
        places, values = self._places(number, NUMBER), self._fields.values
        known = places[(first <= values[places]) & (values[places] <= last)]
        return self._by_message(values, known, first)

    def setting(self, number: int, default: int) -> int:
        """A field's value, where the messages are parts of one."""
        places = self._places(number, NUMBER)
        return int(self._fields.values[places[-1]]) if len(places) else default

    def _places(self, number: int, kind: int) -> Array:
        return np.flatnonzero(self._tags == ((number << 3) | kind))

    def _by_message(self, column: Array, places: Array, default: int) -> Array:
        found = np.full(self._count, default, np.uint32)
        found[self._fields.messages[places]] = column[places]
        return found
