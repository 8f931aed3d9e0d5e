"""An n-gram model with the weights that join its scores to the acoustic ones."""

from __future__ import annotations

import abc
import json
import os
import pickle
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import lmcore
from lmcore.compat import load_as_kenlm
from lmcore.errors import FormatError, InputError, warn
from lmcore.output import StrPath
from lmcore_ctc import checks, folders
from lmcore_ctc.constants import (
    AVG_TOKEN_LEN,
    DEFAULT_ALPHA,
    DEFAULT_BETA,
    DEFAULT_SCORE_LM_BOUNDARY,
    DEFAULT_UNK_LOGP_OFFSET,
    LOG_BASE_CHANGE_FACTOR,
)
from lmcore_ctc.hotwords import HotwordScorer
from lmcore_ctc.text_files import read_json, read_words
from lmcore_ctc.unigrams import Unigrams

__all__ = [
    "AbstractLanguageModel",
    "HotwordScorer",
    "LanguageModel",
    "MultiLanguageModel",
    "load_unigram_set_from_arpa",
]

State: TypeAlias = tuple[int, ...]  # as `lmcore.Model.advance` gives it

# This process's models, by `LanguageModel._key`. A forked process inherits them.
_ALIVE: weakref.WeakValueDictionary[bytes, LanguageModel] = weakref.WeakValueDictionary()


class Weights(NamedTuple):
    alpha: float
    beta: float
    unk_score_offset: float
    score_boundary: bool

    @classmethod
    def checked(cls, alpha: Any, beta: Any, unk_score_offset: Any, score_boundary: Any) -> Weights:
        if score_boundary not in (True, False):
            raise InputError(f"score_boundary must be True or False, not {score_boundary!r:.60}")
        return cls(
            checks.weight(alpha, "alpha"),
            checks.weight(beta, "beta"),
            checks.weight(unk_score_offset, "unk_score_offset"),
            bool(score_boundary),
        )


class AbstractLanguageModel(abc.ABC):
    """What both kinds of model offer. Their scores are natural logarithms, weighted."""

    @property
    @abc.abstractmethod
    def order(self) -> int: ...

    @abc.abstractmethod
    def get_start_state(self) -> Any: ...

    @abc.abstractmethod
    def score_partial_token(self, partial_token: str) -> float:
        """The penalty for a part of a word that starts no known word; else 0."""

    @abc.abstractmethod
    def score(self, prev_state: Any, word: str, is_last_word: bool = False) -> tuple[float, Any]:
        """A word's score, with that of `</s>` if it is the last; and the state after the word."""

    def reset_params(self, **params: Any) -> None:  # noqa: B027 (a model may have none)
        """Change the weights that are given and are not None."""

    def save_to_dir(self, filepath: StrPath) -> None:
        raise InputError("a folder holds one language model; save each with its own save_to_dir")

    @classmethod
    def load_from_dir(cls, filepath: StrPath) -> AbstractLanguageModel:
        raise InputError("a folder holds one language model; use LanguageModel.load_from_dir")


class LanguageModel(AbstractLanguageModel):
    """A word scores `alpha * ln p + beta`. An unknown one has `unk_score_offset` added to log10 p.

    kenlm_model     an `lmcore.Model`; or a path or a `kenlm.Model`, to be read as KenLM reads it
    unigrams        the known words; by default, all of the model's
    score_boundary  whether utterances start after `<s>` and end with `</s>`

    An unfinished word that starts no known one also pays the offset, and more past six characters.
    """

    JSON_ATTRS = Weights._fields
    _ATTRS_SERIALIZED_FILENAME, _UNIGRAMS_SERIALIZED_FILENAME = folders.WEIGHTS, folders.UNIGRAMS

    def __init__(
        self,
        kenlm_model: Any,
        unigrams: Iterable[str] | None = None,
        alpha: float = DEFAULT_ALPHA,
        beta: float = DEFAULT_BETA,
        unk_score_offset: float = DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = DEFAULT_SCORE_LM_BOUNDARY,
    ) -> None:
        weights = Weights.checked(alpha, beta, unk_score_offset, score_boundary)
        self.alpha, self.beta, self.unk_score_offset, self.score_boundary = weights
        if isinstance(kenlm_model, lmcore.Model):
            self.model, path = kenlm_model, kenlm_model.engine.path
        else:
            path = _path_of(kenlm_model)
            self.model = load_as_kenlm(path, threads=None)
        self._file = folders.ModelFile.of(path) if path else None
        self.unigrams = Unigrams(self.model, unigrams)
        bos = self.model.engine.bos
        self._begin_state: State = () if bos is None else self.model.advance((), bos)[1]
        self._key = os.urandom(16)
        _ALIVE[self._key] = self

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        """A pool pickles its function for every task, so the large parts are packed apart."""
        small = dict(vars(self))
        return small, pickle.dumps((small.pop("model"), small.pop("unigrams")))

    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        """The large parts are unpacked only in a process that does not have them already."""
        small, large = state
        vars(self).update(small)
        if (original := _ALIVE.get(self._key)) is not None:
            self.model, self.unigrams = original.model, original.unigrams
        else:
            self.model, self.unigrams = pickle.loads(large)
            _ALIVE[self._key] = self

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def weights(self) -> Weights:
        return Weights.checked(self.alpha, self.beta, self.unk_score_offset, self.score_boundary)

    @property
    def serializable_attrs(self) -> dict[str, Any]:
        return self.weights._asdict()

    @property
    def _unigram_set(self) -> set[str]:
        """Programs written for pyctcdecode read this."""
        return set(self.unigrams.words)

    def reset_params(self, **params: Any) -> None:
        """Change the weights that are given."""
        new = {name: params[name] for name in self.JSON_ATTRS if params.get(name) is not None}
        if new:
            weights = Weights.checked(**{n: new.get(n, getattr(self, n)) for n in self.JSON_ATTRS})
            self.alpha, self.beta, self.unk_score_offset, self.score_boundary = weights

    def get_start_state(self) -> State:
        """The state in which an utterance starts."""
        return self._begin_state if self.score_boundary else self.model.null_state()

    def score_partial_token(self, partial_token: str) -> float:
        """What an unfinished word pays if it starts no known one."""
        if self.unigrams.any_starts_with(partial_token):
            return 0.0
        return self.unk_score_offset * max(len(partial_token), AVG_TOKEN_LEN) / AVG_TOKEN_LEN

    def score(
        self, prev_state: State, word: str, is_last_word: bool = False
    ) -> tuple[float, State]:
        """A word's weighted score, and the state after it."""
        vocab = self.model.vocab
        word_id = vocab.index(word)
        log10, state = self.model.advance(prev_state, word_id)
        if word_id == vocab.unknown or (len(self.unigrams) and word not in self.unigrams):
            log10 += self.unk_score_offset
        if is_last_word and self.score_boundary:
            log10 += self.model.advance(state, vocab.eos)[0]
        return self.alpha * log10 * LOG_BASE_CHANGE_FACTOR + self.beta, state

    def save_to_dir(self, filepath: StrPath, unigram_encoding: str | None = None) -> None:
        """Write the weights, the unigrams and the model to a folder that is new or empty."""
        with folders.new_folder(filepath) as folder:
            (folder / folders.WEIGHTS).write_text(json.dumps(self.serializable_attrs), "ascii")
            folders.write_words(folder / folders.UNIGRAMS, self.unigrams.words, unigram_encoding)
            folders.write_model(folder, self.model, self._file)

    @staticmethod
    def parse_directory_contents(filepath: StrPath) -> dict[str, str]:
        """The paths of the parts of a saved model."""
        return folders.model_files(filepath)

    @classmethod
    def load_from_dir(cls, filepath: StrPath, unigram_encoding: str | None = None) -> LanguageModel:
        """Open a folder that `save_to_dir` wrote."""
        files = cls.parse_directory_contents(filepath)
        saved = read_json(files["json_attrs"])
        try:
            if not isinstance(saved, dict) or set(saved) != set(cls.JSON_ATTRS):
                raise InputError(f"it must hold {', '.join(cls.JSON_ATTRS)}, and nothing else")
            weights = Weights.checked(**saved)
        except InputError as error:
            raise FormatError(f"{files['json_attrs']}: {error}") from None
        return cls(files["kenlm"], read_words(files["unigrams"], unigram_encoding), *weights)


class MultiLanguageModel(AbstractLanguageModel):
    """The mean of several models' scores. Its state is a list of theirs."""

    MOST = 32

    def __init__(self, language_models: Sequence[LanguageModel]) -> None:
        self.language_models = list(language_models)
        if not 2 <= len(self.language_models) <= self.MOST:
            raise InputError(f"give 2 to {self.MOST} models, not {len(self.language_models)}")

    @property
    def order(self) -> int:
        return max(model.order for model in self.language_models)

    @property
    def _language_models(self) -> list[LanguageModel]:
        """Programs written for pyctcdecode read this."""
        return self.language_models

    def reset_params(self, **params: Any) -> None:
        if any(value is not None for value in params.values()):
            warn(
                "each of several models keeps its own weights, so nothing was changed; call "
                "reset_params on each of the MultiLanguageModel's language_models"
            )

    def get_start_state(self) -> list[State]:
        return [model.get_start_state() for model in self.language_models]

    def score_partial_token(self, partial_token: str) -> float:
        scores = [model.score_partial_token(partial_token) for model in self.language_models]
        return sum(scores) / len(scores)

    def score(
        self, prev_state: Sequence[State], word: str, is_last_word: bool = False
    ) -> tuple[float, list[State]]:
        pairs = zip(self.language_models, prev_state, strict=True)
        found = [model.score(state, word, is_last_word) for model, state in pairs]
        return sum(score for score, _ in found) / len(found), [state for _, state in found]


def members_of(model: object) -> list[LanguageModel]:
    """The models that the compiled search is to ask in place of this one."""
    if model is None:
        return []
    if _scores_as(model, MultiLanguageModel):
        members: list[Any] = model.language_models  # type: ignore[attr-defined]
    else:
        members = [model]
    for member in members:
        if not _scores_as(member, LanguageModel):
            raise InputError(
                "the search is compiled, so its model must be a LanguageModel, or a "
                "MultiLanguageModel of them, with no scoring methods of its own; "
                f"a {type(member).__name__} is not"
            )
    return members


def load_unigram_set_from_arpa(arpa_path: StrPath) -> set[str]:
    return set(lmcore.load(arpa_path, huge_pages=False).vocab)


def _scores_as(model: object, kind: type) -> bool:
    return isinstance(model, kind) and all(
        getattr(type(model), method) is getattr(kind, method)
        for method in ("score", "score_partial_token")
    )


def _path_of(model: object) -> str:
    path = model if isinstance(model, os.PathLike) else getattr(model, "path", model)
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(
            f"a model must be a path, an lmcore.Model or a kenlm.Model, not {type(model).__name__}"
        )
    return os.fsdecode(path)
