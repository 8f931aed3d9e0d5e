"""`Model`, the face of the library, and `load`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lmcore import stored
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arpa.writer import write_table
from lmcore.arrays import Array
from lmcore.config import parse_config
from lmcore.errors import FileError, InputError, warn
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.output import StrPath, check_writable
from lmcore.scoring import settings as at
from lmcore.scoring.advice import Advice
from lmcore.scoring.batch import (
    Batch,
    Perplexity,
    TokenScores,
    is_resident,
    joined,
    joined_offsets,
)
from lmcore.scoring.scorer import Request, Scorer, Scores
from lmcore.scoring.text import Lines, Scored, block_size, blocks_of, score_blocks, summed
from lmcore.spec import Query
from lmcore.states.batch import StateBatch, advance_batch, as_batch
from lmcore.states.derived import TableStepper
from lmcore.states.prediction import Sampler, best_ids, whole_number
from lmcore.states.successors import Successors
from lmcore.states.walker import State, Walker
from lmcore.stored import Origin, Stored
from lmcore.text.vocab import Vocabulary, word_ids
from lmcore.text.words import as_bytes, split_words
from lmcore.threads import ordered_map, thread_count

single = Kernels("lmcore.scoring.single_kernels")


class Model:
    """A backoff n-gram model on one backend. Make one with `lmcore.load`.

    Scores are log10. Threads may share a model, and it survives fork, spawn and pickling.
    """

    def __init__(self, content: Stored, threads: int | None = None) -> None:
        if not isinstance(content, Stored):
            raise InputError("make a model with lmcore.load(path) or lmcore.train(text)")
        self._threads = thread_count(threads)
        self._stored, self._origin = content, content.origin
        self._query = content.query()
        getattr(self._query, "prepare", lambda: None)()
        self._scorer = Scorer(self._query, self.vocab, self.order)
        self._warned: set[str] = set()

    @property
    def order(self) -> int:
        return len(self._stored.counts)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of n-grams of each order."""
        return self._stored.counts

    @property
    def backend(self) -> str:
        """The config string in use, without the options that have their defaults."""
        return str(self._stored.config)

    @property
    def lossy(self) -> bool:
        """Whether this config, or one that it was converted from, changed the values."""
        return self._stored.lossy

    @property
    def nbytes(self) -> int:
        """The size of the model's arrays and words, which is nearly that of its file."""
        return sum(self._stored.components.values())

    @property
    def vocab(self) -> Vocabulary:
        return self._stored.vocab

    @property
    def threads(self) -> int:
        return self._threads

    @property
    def query(self) -> Query:
        """The backend's own object, for what only that backend offers."""
        return self._query

    def __repr__(self) -> str:
        return f"<lmcore.Model of order {self.order}, {sum(self.counts):,} n-grams, {self.backend}>"

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """The total of one sentence, after `<s>` if `bos` and with `</s>` if `eos`."""
        total: float = self._score_line(sentence, bos, eos)
        if total is False:
            words = split_words(as_bytes(sentence).replace(b"\n", b" ") + b"\n")
            request = Request(bool(bos), bool(eos))
            scores = self._scorer.score(word_ids(self.vocab, words), words.offsets, request)
            return float(scores.totals[0])
        return total

    def encode(self, lines: Lines) -> Batch:
        """The word ids of some sentences."""

        def encoded(block: bytes | Array) -> tuple[Array, Array]:
            words = split_words(block)
            return word_ids(self.vocab, words), words.offsets

        parts = list(ordered_map(encoded, blocks_of(lines), self._threads))
        ids = joined([ids for ids, _ in parts], np.uint32)
        return Batch(ids, joined_offsets([offsets for _, offsets in parts]))

    def score_batch(self, lines: Lines | Batch, bos: bool = True, eos: bool = True) -> Array:
        """Each sentence's total, as float64."""
        if isinstance(lines, Batch) and is_resident(lines.ids):
            return self._score_resident(lines, bos, eos)[0]
        parts = self._score(lines, Request(bool(bos), bool(eos)))
        return joined([scores.totals for _, scores in parts], np.float64)

    def token_scores(self, lines: Lines | Batch, bos: bool = True, eos: bool = True) -> TokenScores:
        """The score and matched length of every token."""
        if isinstance(lines, Batch) and is_resident(lines.ids):
            return TokenScores(*self._score_resident(lines, bos, eos)[1:])
        parts = list(self._score(lines, Request(bool(bos), bool(eos), at.TOKENS)))
        offsets = joined_offsets([offsets for offsets, _ in parts])
        return TokenScores(
            joined([scores.log10 for _, scores in parts], np.float32),
            joined([scores.matched for _, scores in parts], np.uint8),
            joined([scores.oov for _, scores in parts], np.uint8).view(bool),
            offsets + np.arange(len(offsets)) if eos else offsets,
        )

    def perplexity(self, lines: Lines | Batch, bos: bool = True, eos: bool = True) -> Perplexity:
        """The perplexity of all the sentences together, read in constant memory."""
        parts = self._score(lines, Request(bool(bos), bool(eos), at.UNKNOWNS))
        return summed(((int(offsets[-1]), scores) for offsets, scores in parts), bool(eos))

    def null_state(self) -> State:
        """The state with no history."""
        return ()

    def begin_state(self) -> State:
        """The state after `<s>`."""
        return self._begin_state

    def advance(self, state: State, word: str | bytes | int) -> tuple[float, State]:
        """The score of a word, or of a word id, in a state; and the state after it."""
        return self._advance(state, word) or self._walker.advance(state, word)

    def state_batch(self, states: Iterable[State]) -> StateBatch:
        """States in arrays, for `advance_batch` and `next_scores`."""
        return as_batch(self._walker, states)

    def advance_batch(
        self, states: StateBatch | Iterable[State], ids: ArrayLike
    ) -> tuple[Array, StateBatch]:
        """Advance each state by its own word id: the float32 scores, and the states after."""
        return advance_batch(self._walker, states, ids)

    def next_scores(self, states: State | StateBatch | Iterable[State]) -> Array:
        """The float32 score of every word id after a state; a row of them for each of several.

        The first call builds an index of up to twelve bytes an n-gram.
        """
        if isinstance(states, tuple) and not any(isinstance(item, tuple) for item in states):
            return self._successors.scores(self.state_batch([cast(State, states)]))[0]
        return self._successors.scores(self.state_batch(cast(Iterable[State], states)))

    def top_k(self, state: State, k: int = 10) -> list[tuple[str, float]]:
        """The k likeliest next words and their scores, best first. `<s>` is never among them."""
        k = whole_number(k, "k", 0)
        scores = self._successors.scores(self.state_batch([state]), patient=True)[0]
        ids = best_ids(scores, k, self.vocab.bos).tolist()
        return [(self.vocab.word(word), float(scores[word])) for word in ids]

    def sample(
        self,
        state: State | None = None,
        *,
        seed: int | np.random.Generator | None = None,
        max_words: int = 100,
        temperature: float = 1.0,
        top_k: int | None = None,
    ) -> list[str]:
        """Draw words after `state`, or after `<s>`, until `</s>` comes or there are `max_words`."""
        sampler = Sampler(seed, temperature, top_k, self.vocab.bos)
        state = self.begin_state() if state is None else self._walker.checked(state)
        words: list[str] = []
        for _ in range(whole_number(max_words, "max_words", 0)):
            word = sampler.draw(self._successors.scores(self.state_batch([state]), patient=True)[0])
            if word is None or word == self.vocab.find("</s>"):
                break
            words.append(self.vocab.word(word))
            state = self.advance(state, word)[1]
        return words

    def save(self, path: StrPath) -> None:
        """Write the model file, which `load` maps without parsing."""
        self._origin = self._stored.save(path) or self._origin

    def to_arpa(self, path: StrPath) -> None:
        """Write the listed n-grams; compressed if the name ends in .gz, .bz2, .xz or .zst."""
        check_writable(path)
        omit = self._stored.implied_unknown
        write_table(path, self._query.table(), self._threads, omit_unknown=omit)

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[Any, ...]]:
        if self._origin and self._origin.unchanged:
            return _reopen, (self._origin, self.backend, self._threads)
        content = dataclasses.replace(self._stored, origin=None)
        fields = {**vars(content), "config": self.backend, "image": dict(content.image)}
        return _restore, (fields, self._threads)

    def _score(self, lines: Lines | Batch, request: Request) -> Iterator[tuple[Array, Scores]]:
        """The offsets and scores of each part of the input."""
        if not isinstance(lines, Batch):
            blocks = blocks_of(lines, block_size(self._scorer, lines, self._threads))
            for scored in self._score_blocks(blocks, request):
                yield scored.words.offsets, scored.scores
        elif is_resident(lines.ids):
            raise InputError("a batch on a device is for score_batch and token_scores alone")
        else:
            batch = Batch(lines.ids, lines.offsets)  # checked again, as arrays can be changed
            yield (
                batch.offsets,
                self._scorer.score(batch.ids, batch.offsets, request, self._threads),
            )

    def _score_blocks(
        self, blocks: Iterable[bytes | Array], request: Request, may_wait: bool = False
    ) -> Iterator[Scored]:
        advice = Advice(self.vocab, request.bos)
        yield from score_blocks(
            blocks, self._scorer, self.vocab, request, advice, self._threads, may_wait
        )
        for kind, message in advice.warnings():
            if kind not in self._warned:
                self._warned.add(kind)
                warn(message)

    def _score_resident(self, batch: Batch, bos: bool, eos: bool) -> tuple[Array, ...]:
        if not (score := getattr(self._query, "score_resident", None)):
            raise InputError(
                f"backend {self.backend} cannot read ids on a device; copy them to the host"
            )
        markers = self.vocab.bos if bos else None, self.vocab.eos if eos else None
        return tuple(score(batch.ids, batch.offsets, *markers))

    @cached_property
    def _walker(self) -> Walker:
        stepper = self._stored.config.plugin.hook.lmcore_state(query=self._query)
        return Walker(stepper or TableStepper(self._query.table()), self.vocab, self.order)

    @cached_property
    def _successors(self) -> Successors:
        return Successors(self._query, self._walker, sum(self.counts))

    @cached_property
    def _begin_state(self) -> State:
        return () if self.vocab.bos is None else self._walker.advance((), self.vocab.bos)[1]

    @cached_property
    def _score_line(self) -> Callable[..., Any]:
        return self._builtin(single, "score_line") if self._scorer.native else _decline

    @cached_property
    def _advance(self) -> Callable[..., Any]:
        return self._builtin(single, "advance", steps=True) if self._walker.native else _decline

    def _builtin(self, kernels: Kernels, name: str, steps: bool = False) -> Callable[..., Any]:
        """A kernel as a built-in function that is bound to this model's settings."""
        settings = self._scorer.settings.copy()
        natives = {at.LOOK_UP: self.vocab._native, at.STEP: self._walker.native if steps else None}
        for place, native in natives.items():
            if native:
                settings[place : place + 2] = native.addresses
        bound = settings.ctypes.data, settings, natives, self._scorer
        function: Callable[..., Any] = getattr(kernels, name).builtin(bound)
        return function


def _decline(*arguments: object) -> bool:
    return False


def _reopen(origin: Origin, backend: str, threads: int) -> Model:
    model = load(origin.path, backend, threads, lazy=origin.unchanged)
    now = model._origin
    if not now or (now.checksum, now.status[1]) != (origin.checksum, origin.status[1]):
        raise FileError(f"{origin.path} no longer holds the model that was pickled; load it again")
    return model


def _restore(fields: dict[str, Any], threads: int) -> Model:
    config = parse_config(fields["config"])
    config.check_runs()
    image = stored.as_mapped(fields["image"])
    return Model(Stored(**{**fields, "config": config, "image": image}), threads)


def load(
    path: StrPath,
    backend: str | None = None,
    threads: int | None = None,
    *,
    lazy: bool = False,
    unknown_log10: float = UNKNOWN_LOG10,
) -> Model:
    """Open an ARPA file or a model file, told apart by content.

    backend        a config string; else the model file's, else LMCORE_BACKEND, else "probing".
                   A model file is converted in memory if the config needs another layout.
    threads        for batches; every core that the process may use by default
    lazy           verify only the header of a model file, so that opening it reads nothing else
    unknown_log10  the score of unknown words in an ARPA file that lists no unknown token
    """
    threads = thread_count(threads)
    config = None if backend is None else parse_config(backend)
    content = stored.open_binary(path, lazy)
    if content is None:
        return Model(stored.from_arpa(path, config, unknown_log10), threads)
    stored.warn_if_unused(unknown_log10, path)
    config = content.completed(config)
    config.check_runs()
    return Model(content.under(config), threads)
