"""docs/spec.md as a dictionary and two loops. It shares no code with the library."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

Ngram = tuple[str, ...]
Entries = dict[Ngram, tuple[float, float]]  # probability and backoff, both float32 values

TINY = 2.0**-103


class Token(NamedTuple):
    log10: float
    matched: int
    oov: bool


def settled(value: float) -> float:
    """Clause 1.2."""
    rounded = float(np.float32(value))
    return rounded if abs(rounded) >= TINY else 0.0


class Oracle:
    def __init__(self, order: int, entries: Entries, starts: Iterable[Ngram] = ()) -> None:
        """`starts` names the starts of any listed n-grams that were left out of `entries`."""
        self.order, self.listed = order, entries
        self.unknown = "<UNK>" if ("<UNK>",) in entries and ("<unk>",) not in entries else "<unk>"
        self.entries = {(self.unknown,): (-100.0, 0.0)} | {
            ngram: (settled(prob), settled(backoff) if len(ngram) < order else 0.0)
            for ngram, (prob, backoff) in entries.items()
        }
        self._starts = {ngram[:k] for ngram in entries for k in range(1, len(ngram))} | set(starts)
        self.token = functools.cache(self._token)

    @property
    def words(self) -> list[str]:
        return [ngram[0] for ngram in self.entries if len(ngram) == 1]

    def known(self, word: str) -> str:
        return word if (word,) in self.entries else self.unknown

    def start(self, bos: bool) -> Ngram:
        return self.extended((), "<s>") if bos and ("<s>",) in self.entries else ()

    def extended(self, history: Ngram, word: str) -> Ngram:
        """Clause 2.1."""
        return (*history, self.known(word))[-self.order + 1 :] if self.order > 1 else ()

    def backoff(self, context: Ngram) -> float:
        return self.entries.get(context, (0.0, 0.0))[1]

    def _token(self, history: Ngram, word: str) -> Token:
        """Clauses 2.2 and 2.3."""
        ngram = (*history, self.known(word))
        matched = max(m for m in range(1, len(ngram) + 1) if ngram[-m:] in self.entries)
        score = np.float32(self.entries[ngram[-matched:]][0])
        with np.errstate(over="ignore"):
            for k in range(matched, len(history) + 1):
                score = np.float32(score + np.float32(self.backoff(history[-k:])))
        return Token(float(score), matched, ngram[-1] == self.unknown)

    def sentence(self, words: Sequence[str], bos: bool = True, eos: bool = True) -> list[Token]:
        history, tokens = self.start(bos), []
        for word in [*words, "</s>"] if eos else words:
            tokens.append(self.token(history, word))
            history = self.extended(history, word)
        return tokens

    def total(self, words: Sequence[str], bos: bool = True, eos: bool = True) -> float:
        """Clause 2.4."""
        total = 0.0
        for token in self.sentence(words, bos, eos):
            total += token.log10
        return total

    def state(self, history: Ngram) -> Ngram:
        """Clause 4.1."""
        while history and history not in self._starts and self.backoff(history) == 0:
            history = history[1:]
        return history

    def arpa(self) -> str:
        sections: list[list[str]] = [[] for _ in range(self.order)]
        for ngram, (prob, backoff) in self.listed.items():
            shown = f"\t{backoff!r}" if backoff and len(ngram) < self.order else ""
            sections[len(ngram) - 1].append(f"{prob!r}\t{' '.join(ngram)}{shown}\n")
        counts = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(sections, 1))
        body = "".join(f"\n\\{n}-grams:\n{''.join(lines)}" for n, lines in enumerate(sections, 1))
        return f"\\data\\\n{counts}{body}\n\\end\\\n"

    @classmethod
    def from_arpa(cls, text: str) -> Oracle:
        """Read a tidy ARPA file, such as an export."""
        order, entries = 0, {}
        for line in text.split("\n"):
            order += line.startswith("ngram ")
            if "\t" in line:
                prob, words, *backoff = line.split("\t")
                entries[tuple(words.split(" "))] = float(prob), float(*backoff)
        return cls(order, entries)

    def __repr__(self) -> str:
        return f"Oracle({self.order}, {self.listed if len(self.listed) < 200 else '...'})"
