"""Words and their ids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lmcore.arrays import Array, aligned_zeros, grown
from lmcore.errors import FormatError, InputError
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import Native
from lmcore.text.words import PADDING, Words, as_bytes, padded, split_words

kernels = Kernels("lmcore.text.vocab_kernels")

ABSENT = 0xFFFFFFFF
MAX_WORDS = 1 << 30


def _index(text: Array, starts: Array, words: int, room: int) -> tuple[Array, Array]:
    """The kernels' `index` over the first `words` spellings, and its slots, with room for more."""
    slot_count = 2 * room + 8
    slots = aligned_zeros(2 * slot_count, np.int64)
    addresses = [array.ctypes.data for array in (slots, text, starts)]
    index = np.array([*addresses, slot_count], np.int64)
    kernels.fill(index, words)
    return index, slots


class Vocabulary:
    """A model's words, numbered from 0. Words are compared as bytes and shown as str."""

    def __init__(self, spellings: Array) -> None:
        """`spellings` holds the bytes of distinct words, each followed by a line feed."""
        self._starts = np.concatenate([[0], np.flatnonzero(spellings == ord("\n")) + 1])
        self._text = padded(spellings[: self._starts[-1]])
        if spellings[self._starts[-1] :].any() or (np.diff(self._starts) < 2).any():
            raise FormatError("the word list is damaged: a word is empty or unfinished")
        self._size = len(self._starts) - 1

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        return iter(self.spellings.tobytes().decode("utf-8", "surrogateescape").split("\n")[:-1])

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str | bytes) and self.find(word) is not None

    def __repr__(self) -> str:
        return f"<lmcore.Vocabulary of {len(self):,} words>"

    def __reduce__(self) -> tuple[type[Vocabulary], tuple[Array]]:
        return Vocabulary, (self.spellings,)

    def index(self, word: str | bytes) -> int:
        """The id of a word; the unknown token's if the model does not list it."""
        found = self.find(word)
        return self.unknown if found is None else found

    def find(self, word: str | bytes) -> int | None:
        """The id of a word; None if the model does not list it."""
        spelling = as_bytes(word, "a word")
        if not spelling:
            return None
        edges = np.array([0, len(spelling)], np.uint32)
        found = int(self._look_up(padded(spelling), edges, ABSENT)[0])
        return None if found == ABSENT else found

    def word(self, id: int) -> str:
        """The word with this id. Bytes that are not UTF-8 appear as escaped surrogates."""
        if not isinstance(id, int | np.integer) or not 0 <= id < len(self):
            raise InputError(f"word id {id!r} is out of range: ids run from 0 to {len(self) - 1}")
        spelling = self.spellings[self._starts[id] : self._starts[int(id) + 1] - 1]
        return spelling.tobytes().decode("utf-8", "surrogateescape")

    @cached_property
    def unknown(self) -> int:
        """The id of the unknown token. Every model has one; other word lists give ABSENT."""
        return next((i for i in map(self.find, ("<unk>", "<UNK>")) if i is not None), ABSENT)

    @cached_property
    def bos(self) -> int | None:
        """The id of `<s>`, if the model lists it."""
        return self.find("<s>")

    @cached_property
    def eos(self) -> int:
        """The id that ends a sentence: that of `</s>`, else the unknown token's."""
        return self.index("</s>")

    @property
    def spellings(self) -> Array:
        """Every word's bytes in order of id, each followed by a line feed; then zeros."""
        return self._text

    @cached_property
    def _native(self) -> Native:
        """A kernel with the parameters of `vocab_kernels.look_up`, and its index.

        The table is built on first use and not saved: it would add 32 bytes a word to every file.
        """
        index, slots = _index(self._text, self._starts, len(self), len(self))
        return Native(kernels.look_up, index, (slots, self._text, self._starts))

    def _look_up(self, text: Array, edges: Array, absent: int) -> Array:
        ids = np.empty(len(edges) // 2, np.uint32)
        native = self._native
        native.kernel(native.context, text, edges, len(ids), absent, ids)
        return ids


def word_ids(vocab: Vocabulary, words: Words, absent: int | None = None) -> Array:
    """The id of each word; `absent`, or else the unknown token's, for those not listed."""
    return vocab._look_up(words.text, words.edges, vocab.unknown if absent is None else absent)


def word_starts(vocab: Vocabulary) -> Array:
    """Word w is `vocab.spellings[starts[w] : starts[w + 1] - 1]`."""
    return vocab._starts


def vocabulary_of(words: Iterable[str | bytes]) -> Vocabulary:
    """Number distinct words, which hold no space, tab or line end, in the order given."""
    block = b"".join(as_bytes(word, "a word") + b"\n" for word in words)
    builder = VocabularyBuilder()
    ids = builder.add(split_words(block, fields=True))
    if not len(ids) == len(builder) == block.count(b"\n"):
        raise InputError("words must be distinct, not empty, and free of white space")
    return builder.finish()


class VocabularyBuilder:
    """Numbers words in the order that they first appear."""

    _STEP = 1 << 16  # words added at once, which bounds the room kept for new ones

    def __init__(self) -> None:
        self._size = 0
        self._text = np.zeros(PADDING, np.uint8)
        self._starts = np.zeros(1, np.int64)
        self._index, self._slots = _index(self._text, self._starts, 0, 0)

    def __len__(self) -> int:
        return self._size

    def add(self, words: Words) -> Array:
        """The id of each word, new or not."""
        ids = np.empty(words.total, np.uint32)
        for first in range(0, words.total, self._STEP):
            edges = words.edges[2 * first : 2 * (first + self._STEP)]
            count = len(edges) // 2
            self._make_room(count, int(edges[1::2].sum() - edges[::2].sum()) + count)
            self._size = kernels.intern(
                self._index, self._size, words.text, edges, count, ids[first:]
            )
        return ids

    def finish(self) -> Vocabulary:
        """The words so far."""
        return Vocabulary(self._text[: self._starts[self._size]])

    def _make_room(self, words: int, size: int) -> None:
        if self._size > MAX_WORDS:
            raise InputError(f"there are more than {MAX_WORDS:,} distinct words")
        used = int(self._starts[self._size])
        if used + size + PADDING > len(self._text):
            self._text = grown(self._text, 2 * used + size + PADDING, used)
            self._index[1] = self._text.ctypes.data
        if self._size + words >= len(self._starts):
            room = 2 * self._size + words
            self._starts = grown(self._starts, room + 1, self._size + 1)
            self._index, self._slots = _index(self._text, self._starts, self._size, room)
