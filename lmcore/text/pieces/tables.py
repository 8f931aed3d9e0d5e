"""Turn a piece model into the records that the kernels read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.text.pieces import layout
from lmcore.text.pieces.model_file import (
    BPE,
    BYTE,
    CHARACTER,
    CONTROL,
    NORMAL,
    UNIGRAM,
    UNKNOWN,
    UNUSED,
    USER,
    ModelFile,
)
from lmcore.text.words import padded

kernels = Kernels("lmcore.text.pieces.rule_kernels")

_UNKNOWN_PENALTY = 10  # an unknown character scores this much below the worst piece
_RESTARTS_PAST = 100_000.0
_LARGEST_SCORE = 1e20  # so that no line's sum is infinite

_SLOTS_PER_NODE = 3
_CHILDLESS = 1 << 31  # a unit of the double array: the root, where there are no rules

_serials = itertools.count(1)


def obstacle(file: ModelFile) -> str | None:
    """Why the kernels cannot cut as the library does under this model, if they cannot."""
    if file.algorithm not in (UNIGRAM, BPE, CHARACTER):
        return "it is a model of whole words"
    if not file.escapes_spaces:
        return "it does not turn spaces into U+2581"
    if not (np.abs(file.scores) < _LARGEST_SCORE).all():
        return "a score is out of range"
    if b"\n" in file.replacements:
        return "a normalisation rule writes a line feed"
    if b"\0" in b"".join([piece for piece in file.pieces if piece != b"\0"]):
        return "a piece holds a zero byte"
    if file.algorithm == UNIGRAM:
        return None
    if file.of_kind(UNUSED):
        return "some of its pieces are marked unused"
    reserved = file.of_kind(CONTROL) + file.of_kind(UNKNOWN)
    if any(len(piece.decode()) == 1 for piece in reserved):
        return "a control symbol is a single character"
    if file.algorithm == CHARACTER and any(
        len(piece.decode()) > 1 for piece in file.of_kind(NORMAL)
    ):
        return "it is a model of characters with longer pieces"
    return None


def joined(pieces: Sequence[bytes]) -> tuple[Array, Array]:
    """The pieces end to end, and where each starts and the last ends."""
    starts = np.zeros(len(pieces) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=starts[1:])
    return padded(b"".join(pieces)), starts


def model_of(file: ModelFile, is_early: bool) -> layout.Model:
    """`is_early` asks for the arithmetic that the library had before its version 0.2.2."""
    text, starts = joined([piece.replace(layout.SPACE_MARK, b" ") for piece in file.pieces])
    # Normalised text has no plain space, so a piece that has one is never found in it.
    can_occur = np.fromiter((ord(" ") not in piece for piece in file.pieces), bool)
    is_symbol = can_occur & (file.kinds == USER)
    is_usable = is_symbol | (can_occur & (file.kinds == NORMAL))
    merges = file.algorithm != UNIGRAM
    scores = np.zeros(len(starts), np.float64) if merges else _unigram_scores(file, is_early)
    return layout.Model(
        serial=next(_serials),
        trie=_trie(text, starts, {layout.PIECES: is_usable, layout.SYMBOLS: is_symbol}),
        unknown=len(file.pieces),
        byte_pieces=_byte_pieces(file),
        byte_fallback=file.byte_fallback,
        breaks=_breaks(text, starts, is_usable),
        masks=np.repeat(np.array([0xFF, 0], np.uint8), layout.SLOT_BYTES),
        merges=merges,
        ranks=np.searchsorted(np.sort(-file.scores), -file.scores).astype(np.int32),
        has_symbols=bool(is_symbol.any()),
        scores=scores,
        largest_score=float(np.abs(scores).max()),
        longest_piece=max(4, int(np.diff(starts).max())),
        compares_unrounded=is_early,
        restarts_past=math.inf if is_early else _RESTARTS_PAST,
    )


def _unigram_scores(file: ModelFile, is_early: bool) -> Array:
    """The library rounds each of these to float32, but for an early version's user's symbols."""
    scores = np.append(file.scores, 0).astype(np.float64)
    normal = file.scores[file.kinds == NORMAL]
    limits = np.finfo(np.float32)
    scores[-1] = normal.min(initial=limits.max) - np.float32(_UNKNOWN_PENALTY)
    best = normal.max(initial=limits.tiny)
    for piece in np.flatnonzero(file.kinds == USER):
        size = len(file.pieces[piece])
        early = float(np.float32(size) * best) - 0.1
        scores[piece] = early if is_early else np.float32(0.1 * (size - 1))
    return scores


def _byte_pieces(file: ModelFile) -> Array:
    """The library has checked their spellings."""
    pieces = np.zeros(256, np.uint32)
    for piece in np.flatnonzero(file.kinds == BYTE):
        pieces[int(file.pieces[piece][1:-1], 16)] = piece  # spelled as <0x0A>
    return pieces


def _breaks(text: Array, starts: Array, is_usable: Array) -> Array:
    """The pairs of neighbouring bytes that no usable piece holds; see `Model.breaks`."""
    is_inside = np.repeat(is_usable, np.diff(starts))
    is_inside[starts[:-1]] = False
    seconds = np.flatnonzero(is_inside)
    breaks = np.ones((256, 256), np.uint8)
    breaks[text[seconds], text[seconds - 1]] = 0
    breaks[0x80:0xC0] = 0  # inside a character
    return breaks


def _trie(text: Array, starts: Array, is_under: dict[int, Array]) -> layout.Trie:
    """`is_under` tells the pieces under each root. A first trie is built to count the nodes."""
    members = {root: np.flatnonzero(flags).astype(np.uint32) for root, flags in is_under.items()}

    def built(size: int) -> tuple[layout.Trie, int]:
        trie = layout.Trie(nodes=np.zeros(size, layout.Node.dtype), size=size)
        return trie, sum(
            kernels.fill_trie(trie, root, text, starts, some, len(some))
            for root, some in members.items()
        )

    most = sum(int(np.diff(starts)[some].sum()) for some in members.values())
    return built(_SLOTS_PER_NODE * built(most + most // 8 + 1)[1] + 1)[0]


def rules_of(file: ModelFile) -> layout.Rules:
    found = np.frombuffer(file.rule_units, "<u4", len(file.rule_units) // 4)
    units = (found if len(found) else np.array([_CHILDLESS], np.int64)).astype(np.uint32)
    replacements = file.replacements
    symbols = file.of_kind(USER)
    starts_symbol = np.zeros(256, np.uint8)
    starts_symbol[[symbol[0] for symbol in symbols]] = 1
    simple = np.full(256, layout.NOT_SIMPLE, np.uint8)
    for byte in np.flatnonzero(starts_symbol[:0x80] == 0).tolist():
        simple[byte] = _simple_replacement(units, replacements, byte)
    return layout.Rules(
        units=units,
        unit_count=len(units),
        replacements=padded(replacements + "\0\ufffd".encode()),
        replacements_size=len(replacements),
        simple=simple,
        keeps_printable=simple[0x20:0x7F].tolist() == list(range(0x20, 0x7F)),
        symbols=_trie(*joined(symbols), {layout.RAW_SYMBOLS: np.ones(len(symbols), bool)}),
        starts_symbol=starts_symbol,
        adds_prefix=file.adds_space and not file.space_is_suffix,
        adds_suffix=file.adds_space and file.space_is_suffix,
        trims_spaces=file.trims_spaces,
    )


def _simple_replacement(units: Array, replacements: bytes, byte: int) -> int:
    """The one byte that an ASCII byte becomes whatever ASCII follows it, or NOT_SIMPLE."""

    def below(node: int) -> int:
        unit = int(units[node])
        return node ^ ((unit >> 10) << ((unit & 0x200) >> 6))

    def has_edges(base: int, labels: Array) -> bool:
        labels = labels[(base ^ labels) < len(units)]
        return bool(((units[base ^ labels] & np.uint32(0x800000FF)) == labels).any())

    node = below(0) ^ byte
    if not has_edges(below(0), np.array([byte], np.int64)):
        return byte
    if below(node) >= len(units) or has_edges(below(node), np.arange(0x80, dtype=np.int64)):
        return layout.NOT_SIMPLE
    if not units[node] & 0x100:
        return byte
    found = replacements[int(units[below(node)]) & 0x7FFFFFFF :][:2]
    return found[0] if found[1:] == b"\0" and 0 < found[0] < 0x80 else layout.NOT_SIMPLE
