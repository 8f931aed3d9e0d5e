"""Words that a grammar's reader would take for its syntax, and how grammars spell them.

`&` is not escaped, so a corpus that has both [1] and &#91;1&#93; prints the two alike.
"""

from __future__ import annotations

import re

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.text import padded

# Two patterns, as each starts with a literal and is then found at the speed of `memchr`.
_SYNTAX = re.compile(rb"\|\|\|"), re.compile(rb"\[(?<![^\n]\[)[^\n]+\]\n")


def reserved_words(vocab: Vocabulary) -> dict[int, bytes]:
    """By rising id, the words that hold the field separator or look like a nonterminal."""
    text, starts = vocab.spellings.tobytes(), vocab.starts
    places = [found.start() for pattern in _SYNTAX for found in pattern.finditer(text)]
    ids = sorted(set((np.searchsorted(starts, places, "right") - 1).tolist()))
    return {word: text[starts[word] : starts[word + 1] - 1] for word in ids}


def escaped(word: bytes) -> bytes:
    return re.sub(rb"[][|]", lambda found: b"&#%d;" % found[0][0], word)


def printed_spellings(vocab: Vocabulary) -> tuple[Array, Array]:
    """The words as grammars spell them, each followed by a space; and where each starts."""
    if reserved := reserved_words(vocab):
        words = vocab.spellings.tobytes().split(b"\n")[:-1]
        for number, word in reserved.items():
            words[number] = escaped(word)
        vocab = Vocabulary(padded(b"\n".join([*words, b""])))
    text, starts = vocab.spellings.copy(), vocab.starts
    text[starts[1:] - 1] = ord(" ")
    return text, starts
