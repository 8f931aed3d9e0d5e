"""KenLM's Python module on lmcore: the same names, arguments and values.

It keeps KenLM's habits. Totals are summed in float32, a NUL ends a word (in `score` with both
markers, the sentence), and a bad file raises `OSError`. Beyond KenLM, it reads any order up to 32
and takes a `Path`, and its states deep-copy and pickle.

An ARPA file that starts with `<unk>`, as lmplz's do, is loaded into KenLM's probing layout, which
is the quickest for one word at a time. It passes through a file in TMPDIR. With no room there, with
LMCORE_BACKEND set, or for any other ARPA file, the default backend gives the same scores.
"""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from lmcore.compat import calls
from lmcore.compat.calls import FullScore, before_nul, text_of
from lmcore.compat.loading import load_for_single_words
from lmcore.compat.state import FullScoreReturn, State, overwrite
from lmcore.errors import FileError, LMError
from lmcore.lazy import cached_property

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]


class LoadMethod:
    """LAZY reads a binary file as it is needed. The others all map it and read it at once."""

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    """Accepted and ignored: lmcore does not complain of ARPA files."""

    ALL, EXPENSIVE, NONE = range(3)


class Config:
    """How to load a model."""

    __slots__ = "arpa_complain", "load_method", "show_progress"

    def __init__(self) -> None:
        self.load_method: int = LoadMethod.POPULATE_OR_READ
        self.show_progress: bool = True
        self.arpa_complain: int = ARPALoadComplain.ALL

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, bool(value) if name == "show_progress" else operator.index(value))


class _Builtin:
    """A method that a model replaces with a built-in function, as the call is most of its cost."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method, self._name = method, method.__name__

    def __get__(self, model: Model | None, owner: type | None = None) -> Callable[..., Any]:
        if model is None:
            return self._method
        builtin: Callable[..., Any] = getattr(model, f"_Model__{self._name}")
        if getattr(type(model), self._name) is self._method:  # no subclass overrides it
            vars(model)[self._name] = builtin
        return builtin


class Model:
    """A model from an ARPA file, one of KenLM's binary files or one of lmcore's model files."""

    # Private names are mangled, as subclasses written for KenLM's may use any name.
    def __init__(self, path: str | bytes | os.PathLike[Any], config: Config | None = None) -> None:
        if not isinstance(config, Config | None):
            raise TypeError(f"expected a kenlm.Config, not {type(config).__name__}")
        self.path = os.path.abspath(os.fsencode(path))
        lazy = config is not None and config.load_method == LoadMethod.LAZY
        try:
            self.__engine = load_for_single_words(os.fsdecode(self.path), lazy).engine
        except LMError as error:
            raise FileError(f"Cannot read model '{os.fsdecode(path)}' ({error})") from error
        self.__score_line = calls.line_scorer(self.__engine)

    @property
    def order(self) -> int:
        return self.__engine.order

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of a sentence, after `<s>` if `bos` and with `</s>` if `eos`.

        The sum is in float32, where lmcore's own is in float64.
        """
        total: float = self.__score_line(sentence, bos, eos, False)
        if total is False:
            text = before_nul(text_of(sentence)) if bos and eos else text_of(sentence)
            scores = [0.0, *(score[0] for score in self.__full_scores(text, bos, eos))]
            with np.errstate(over="ignore"):
                return float(np.cumsum(scores, dtype=np.float32)[-1])
        return total

    def perplexity(self, sentence: str | bytes) -> float:
        """The perplexity of one sentence, whose `</s>` counts as a word."""
        return 10.0 ** (-self.score(sentence) / (len(text_of(sentence).split()) + 1))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[FullScore]:
        """Yield each token's log10 probability, its matched length, and whether it is unknown."""
        yield from self.__score_line(sentence, bos, eos, True) or self.__full_scores(
            text_of(sentence), bos, eos
        )

    def BeginSentenceWrite(self, state: State) -> None:
        """Make `state` the one after `<s>`."""
        overwrite(state, self.__first_history)

    def NullContextWrite(self, state: State) -> None:
        """Make `state` the one with no history."""
        overwrite(state, b"")

    @_Builtin
    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        """The log10 probability of a word in a state. `out_state` becomes the state after it."""
        return self.__BaseScore(in_state, word, out_state)

    @_Builtin
    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """As `BaseScore`, with the matched length and whether the word is unknown."""
        return self.__BaseFullScore(in_state, word, out_state)

    def __contains__(self, word: str | bytes) -> bool:
        return self.__index(word) != self.__engine.vocab.unknown

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"

    def __reduce__(self) -> tuple[type[Model], tuple[bytes]]:
        return Model, (self.path,)

    @cached_property
    def __first_history(self) -> bytes:
        return calls.first_history(self.__engine)

    @cached_property
    def __BaseScore(self) -> Callable[..., Any]:
        return calls.word_scorer(self.__engine, is_full=False)

    @cached_property
    def __BaseFullScore(self) -> Callable[..., Any]:
        return calls.word_scorer(self.__engine, is_full=True)

    @cached_property
    def __find(self) -> Callable[..., Any]:
        return self.__engine.builtin(calls.kernels.find)

    def __index(self, word: str | bytes) -> int:
        found: int = self.__find(word)
        return calls.id_of(self.__engine, word) if found is False else found

    def __full_scores(self, text: bytes, bos: bool, eos: bool) -> Iterable[FullScore]:
        return calls.full_scores(self.__engine, list(map(self.__index, text.split())), bos, eos)


class LanguageModel(Model):
    """An older name of `Model`."""
