"""Find the lexicon's entry for each word: its own, that of a treebank's spelling, or a class's.

Spellings are the Penn Treebank's, such as -LCB- for a brace. A signature that the lexicon lacks has
parts cut from its end, down to UNK.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from lmcore_parser.signatures import scheme_of
from lmcore_parser.trees import escaped

_QUOTE, _APOSTROPHE = b'"', "\N{RIGHT SINGLE QUOTATION MARK}".encode()
_PENN_ESCAPES = re.compile(rb"[/*]")  # the Penn Treebank puts a backslash before these
_SPELLINGS = {
    mark.encode(): spellings.encode().split()
    for mark, spellings in {
        "[": "-LSB- -LRB-",
        "]": "-RSB- -RRB-",
        "{": "-LCB- -LRB-",
        "}": "-RCB- -RRB-",
        "\N{LEFT DOUBLE QUOTATION MARK}": '`` "',
        "\N{RIGHT DOUBLE QUOTATION MARK}": "'' \"",
        "\N{LEFT SINGLE QUOTATION MARK}": "` '",
        "\N{EN DASH}": "-- -",
        "\N{EM DASH}": "-- -",
        "\N{HORIZONTAL ELLIPSIS}": "...",
    }.items()
}


def look_up(words: Sequence[bytes], ids: Mapping[bytes, int]) -> list[int]:
    """The number of each word's entry; `len(ids)` if not even UNK is in the lexicon."""
    return [
        ids[word] if word in ids else _unlisted(words, place, ids)
        for place, word in enumerate(words)
    ]


def _unlisted(words: Sequence[bytes], place: int, ids: Mapping[bytes, int]) -> int:
    for spelling in _spellings(words, place):
        if spelling in ids:
            return ids[spelling]
    name = scheme_of(ids)(escaped(words[place]), place == 0, ids)
    while name and name not in ids:
        name = name.rpartition(b"-")[0]
    return ids.get(name, len(ids))


def _spellings(words: Sequence[bytes], place: int) -> Iterator[bytes]:
    word = words[place]
    yield escaped(word)
    if not word.isalpha():
        yield from _SPELLINGS.get(word, ())
        yield word.replace(_APOSTROPHE, b"'")
        yield _PENN_ESCAPES.sub(rb"\\\g<0>", word)
    if word == _QUOTE:
        closes = words[:place].count(_QUOTE) % 2 or place == len(words) - 1
        yield b"''" if closes else b"``"
