"""Notice text that was prepared differently from the model's training text."""

from __future__ import annotations

import threading
import unicodedata
from collections.abc import Callable, Iterator

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import LMError, counted
from lmcore.text.vocab import Vocabulary, word_ids
from lmcore.text.words import Words, kernels, split_words

_SAMPLE = 1000  # unknown words that are tried in other spellings
_MANY = 0.03  # of all words

_RESPELLINGS: dict[str, Callable[[str], str]] = {
    "lower-casing": str.lower,
    "upper-casing": str.upper,
    "case folding": str.casefold,
    "Unicode normalisation to NFC": lambda word: unicodedata.normalize("NFC", word),
    "Unicode normalisation to NFD": lambda word: unicodedata.normalize("NFD", word),
    "Unicode normalisation to NFKC": lambda word: unicodedata.normalize("NFKC", word),
}


class Advice:
    """Watches the blocks of one text, from any thread."""

    def __init__(self, vocab: Vocabulary, adds_bos: bool = True, source: str = "model") -> None:
        """`source` is what the vocabulary belongs to."""
        self._vocab, self._source = vocab, source
        self._bos = vocab.bos if adds_bos else None
        self._lock = threading.Lock()
        self._words = self._unknown = self._not_utf8 = self._marked = 0
        self._sample: list[bytes] = []

    def watch(self, words: Words, ids: Array) -> None:
        counts = np.zeros(3, np.int64)
        special = self._vocab.unknown, -1 if self._bos is None else self._bos
        kernels.count_oddities(*words, len(words.offsets) - 1, ids, *special, counts)
        unknown, not_utf8, marked = counts.tolist()
        with self._lock:
            self._words += len(ids)
            self._unknown += unknown
            self._not_utf8 += not_utf8
            self._marked += marked
            if unknown > _MANY * len(ids) and (room := _SAMPLE - len(self._sample)):
                places = np.flatnonzero(ids == self._vocab.unknown)
                self._sample += map(words.word, places[:: 1 + len(places) // 200][:room].tolist())

    def warnings(self) -> Iterator[tuple[str, str]]:
        """The kind and the message of each warning that the text so far deserves."""
        if self._not_utf8 and _is_utf8(self._vocab):
            yield "encoding", (
                f"the text has {counted(self._not_utf8, 'word')} that cannot be UTF-8, but the "
                f"{self._source} is UTF-8; name the text's encoding, as in --encoding cp1252"
            )  # fmt: skip
        if self._marked:
            yield "markers", (
                f"the text has {counted(self._marked, 'line')} starting with <s>, and the "
                "sentence markers are added again; remove them from the text"
            )  # fmt: skip
        if self._unknown > _MANY * self._words:
            gains = {name: self._known_after(respell) for name, respell in _RESPELLINGS.items()}
            best = max(gains, key=gains.__getitem__)
            if gains[best] * self._unknown > _MANY * self._words:
                yield "spelling", (
                    f"{self._unknown:,} of {counted(self._words, 'word')} are unknown, and about "
                    f"{gains[best]:.0%} of those would be known after {best}; prepare the text "
                    f"as it was for the {self._source}"
                )  # fmt: skip

    def _known_after(self, respell: Callable[[str], str]) -> float:
        text = respell(b"\n".join([*self._sample, b""]).decode("utf-8", "replace"))
        ids = word_ids(self._vocab, split_words(text.encode()))
        return float((ids != self._vocab.unknown).mean()) if len(ids) else 0.0


def _is_utf8(vocab: Vocabulary) -> bool:
    """Whether the words are UTF-8, allowing for a few strays. Unlisted words are presumed to be."""
    try:
        text = vocab.spellings.tobytes().decode("utf-8", "replace")
    except LMError:
        return True
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 2 * text.count("\N{REPLACEMENT CHARACTER}") <= beyond_ascii
