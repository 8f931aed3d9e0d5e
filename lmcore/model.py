"""`Model`, the face of the library, and `load`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lmcore import stored
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.arpa.writer import write_table
from lmcore.arrays import Array, is_resident, joined
from lmcore.building.in_memory import from_arpa
from lmcore.config import parse_config
from lmcore.engine import TOKENS, TOTALS, UNKNOWNS, Block, Engine, Request, Scores
from lmcore.errors import FileError, InputError, whole_number
from lmcore.huge_pages import recache
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.output import StrPath, check_writable
from lmcore.scoring.batch import Batch, Perplexity, TokenScores, joined_offsets
from lmcore.spec import Query, ResidentQuery
from lmcore.states.batch import BatchWalker, StateBatch
from lmcore.states.prediction import Sampler, best_ids
from lmcore.states.successors import Successors
from lmcore.states.walker import State
from lmcore.stored import Origin, Stored
from lmcore.text.documents import read_documents
from lmcore.text.gathering import Lines, gather_blocks, gather_documents
from lmcore.text.preparation import Preparation
from lmcore.text.vocab import Vocabulary
from lmcore.text.words import as_bytes
from lmcore.threads import ordered_map, thread_count

small_scoring = Kernels("lmcore.scoring.small_kernels")
small_states = Kernels("lmcore.states.small_kernels")


class Model:
    """A backoff n-gram model on one backend. Make one with `lmcore.load`.

    Scores are log10. Threads may share a model, and it survives fork, spawn and pickling.

    The batch methods warn, once for a model, if the text does not seem to suit it. That check takes
    longer than scoring a few sentences, so among small lists it is made on the first sixteen that
    look odd, and then ever more rarely.
    """

    def __init__(self, content: Stored, threads: int | None = None) -> None:
        if not isinstance(content, Stored):
            raise InputError("make a model with lmcore.load(path) or lmcore.train(text)")
        self._stored, self._origin = content, content.origin
        self._engine = Engine(content, thread_count(threads))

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
        return self._engine.threads

    @property
    def query(self) -> Query:
        """The backend's own object, for what only that backend offers."""
        return self._engine.own_query

    @property
    def engine(self) -> Engine:
        """The pipeline behind the scoring methods, for plug-ins."""
        return self._engine

    def __repr__(self) -> str:
        return f"<lmcore.Model of order {self.order}, {sum(self.counts):,} n-grams, {self.backend}>"

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """The total of one sentence, after `<s>` if `bos` and with `</s>` if `eos`."""
        total: float = self._score_line(sentence, bos, eos)
        if total is False:
            line = as_bytes(sentence).replace(b"\n", b" ") + b"\n"
            scored = self._engine.score_block(line, Request(bool(bos), bool(eos)))
            return float(scored.scores.totals[0])
        return total

    def encode(self, lines: Lines, *, preparation: Preparation | None = None) -> Batch:
        """The word ids of some sentences."""
        parts = list(
            ordered_map(
                lambda block: self._engine.encode_block(block, preparation)[:2],
                self._blocks(lines, preparation),
                self.threads,
            )
        )
        ids = joined([ids for ids, _ in parts], np.uint32)
        return Batch(ids, joined_offsets([offsets for _, offsets in parts]))

    def score_batch(
        self,
        lines: Lines | Batch,
        bos: bool = True,
        eos: bool = True,
        *,
        preparation: Preparation | None = None,
    ) -> Array:
        """Each sentence's total, as float64."""
        if type(lines) is list and preparation is None:
            totals: Array = self._score_list(lines, bos, eos, TOTALS)
            if totals is not False:  # type: ignore[comparison-overlap]
                return totals
        if isinstance(lines, Batch) and is_resident(lines.ids) and preparation is None:
            return self._score_resident(lines, bos, eos)[0]
        parts = self._score(lines, Request(bool(bos), bool(eos)), preparation)
        return joined([scores.totals for _, scores in parts], np.float64)

    def token_scores(
        self,
        lines: Lines | Batch,
        bos: bool = True,
        eos: bool = True,
        *,
        preparation: Preparation | None = None,
    ) -> TokenScores:
        """The score and matched length of every token."""
        if type(lines) is list and preparation is None:
            if arrays := self._score_list(lines, bos, eos, TOKENS):
                return TokenScores(*arrays)
        elif isinstance(lines, Batch) and is_resident(lines.ids) and preparation is None:
            return TokenScores(*self._score_resident(lines, bos, eos)[1:])
        parts = list(self._score(lines, Request(bool(bos), bool(eos), TOKENS), preparation))
        offsets = joined_offsets([offsets for offsets, _ in parts])
        return TokenScores(
            joined([scores.log10 for _, scores in parts], np.float32),
            joined([scores.matched for _, scores in parts], np.uint8),
            joined([scores.oov for _, scores in parts], np.uint8).view(bool),
            offsets + np.arange(len(offsets), dtype=np.int64) if eos else offsets,
        )

    def perplexity(
        self,
        lines: Lines | Batch,
        bos: bool = True,
        eos: bool = True,
        *,
        preparation: Preparation | None = None,
    ) -> Perplexity:
        """The perplexity of all the sentences together, read in constant memory."""
        is_plain = type(lines) is list and preparation is None
        if is_plain and (sums := self._score_list(lines, bos, eos, UNKNOWNS)):
            return Perplexity(*sums)
        parts = self._score(lines, Request(bool(bos), bool(eos), UNKNOWNS), preparation)
        return Perplexity.summed(((int(ends[-1]), scores) for ends, scores in parts), bool(eos))

    def perplexities(self, documents: Lines, preparation: Preparation | None = None) -> Array:
        """Each document's perplexity as float64, the same as `lmcore filter` gives.

        A document's lines are its sentences, unless the preparation's recipe makes it one. The
        perplexity is NaN where the recipe gives none.
        """
        size = self._engine.block_size(documents)
        if isinstance(documents, os.PathLike):
            blocks = read_documents(documents, size=size)
        else:
            blocks = gather_documents(documents, size)
        parts = self._engine.score_documents(blocks, preparation)
        return joined([part.perplexities for part in parts], np.float64)

    def null_state(self) -> State:
        """The state with no history."""
        return ()

    def begin_state(self) -> State:
        """The state after `<s>`."""
        return self._begin_state

    def advance(self, state: State, word: str | bytes | int) -> tuple[float, State]:
        """The score of a word, or of a word id, in a state; and the state after it."""
        return self._advance(state, word) or self._engine.walker.advance(state, word)

    def state_batch(self, states: Iterable[State]) -> StateBatch:
        """States in arrays, for `advance_batch` and `next_scores`."""
        return self._batches.batch(states)

    def advance_batch(
        self, states: StateBatch | Iterable[State], ids: ArrayLike
    ) -> tuple[Array, StateBatch]:
        """Advance each state by its own word id: the float32 scores, and the states after."""
        return self._batches.advance(states, ids)

    def next_scores(self, states: State | StateBatch | Iterable[State]) -> Array:
        """The float32 score of every word id after a state; a row of them for each of several.

        The first call builds an index of up to twelve bytes an n-gram. A KenLM probing file cannot
        be indexed, and is stepped through word by word. The bits are those of `advance`.
        """
        if isinstance(states, tuple) and not any(isinstance(item, tuple) for item in states):
            return self._successors.scores(self.state_batch([cast(State, states)]))[0]
        return self._successors.scores(self.state_batch(cast(Iterable[State], states)))

    def top_k(self, state: State, k: int = 10) -> list[tuple[str, float]]:
        """The k likeliest next words and their scores, best first. `<s>` is never among them.

        This and `sample` build the index of `next_scores` only once it would repay its cost.
        """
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
        """Draw words after `state`, or after `<s>`, until `</s>` comes or there are `max_words`.

        `seed` is a number or a numpy `Generator`. `<s>` is never drawn.
        """
        sampler = Sampler(seed, temperature, top_k, self.vocab.bos)
        state = self.begin_state() if state is None else self._engine.walker.checked(state)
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
        write_table(path, self._engine.query.table(), self.threads, omit_unknown=omit)

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[Any, ...]]:
        if self._origin and self._origin.unchanged:
            return _reopen, (self._origin, self.backend, self.threads)
        content = dataclasses.replace(self._stored, origin=None)
        fields = {**vars(content), "config": self.backend, "image": dict(content.image)}
        return _restore, (fields, self.threads)

    def _blocks(self, lines: Lines, preparation: Preparation | None) -> Iterator[Block]:
        """Each item is one sentence. A recipe has its own rule for the line feeds in it."""
        size = self._engine.block_size(lines)
        if isinstance(lines, os.PathLike):
            return read_documents(lines, size=size)
        has_recipe = isinstance(preparation, Preparation) and preparation.recipe is not None
        return gather_documents(lines, size) if has_recipe else gather_blocks(lines, size)

    def _score(
        self, lines: Lines | Batch, request: Request, preparation: Preparation | None
    ) -> Iterator[tuple[Array, Scores]]:
        """The offsets and scores of each part of the input."""
        if not isinstance(lines, Batch):
            blocks = self._blocks(lines, preparation)
            for scored in self._engine.score_blocks(blocks, request, preparation):
                yield scored.offsets, scored.scores
        elif preparation is not None:
            raise InputError("a batch of word ids is prepared already; leave `preparation` out")
        elif is_resident(lines.ids):
            raise InputError("a batch on a device is for score_batch and token_scores alone")
        else:
            batch = Batch(lines.ids, lines.offsets)  # checked again, as arrays can be changed
            yield batch.offsets, self._engine.score_ids(batch.ids, batch.offsets, request)

    def _score_resident(self, batch: Batch, bos: bool, eos: bool) -> tuple[Array, ...]:
        if not isinstance(self.query, ResidentQuery):
            raise InputError(
                f"backend {self.backend} cannot read ids on a device; copy them to the host"
            )
        markers = self.vocab.bos if bos else None, self.vocab.eos if eos else None
        return tuple(self.query.score_resident(batch.ids, batch.offsets, *markers))

    @cached_property
    def _batches(self) -> BatchWalker:
        return BatchWalker(self._engine.walker, self._stepping("advance_all"))

    @cached_property
    def _successors(self) -> Successors:
        return Successors(self._engine.query, self._batches, sum(self.counts))

    @cached_property
    def _begin_state(self) -> State:
        return () if self.vocab.bos is None else self._engine.walker.advance((), self.vocab.bos)[1]

    # Built-in functions for small calls. Each returns False to leave a call to the general path.

    @cached_property
    def _score_line(self) -> Callable[..., Any]:
        is_native = self._engine.query.native is not None
        return self._engine.builtin(small_scoring.score_line) if is_native else _decline

    @cached_property
    def _score_list(self) -> Callable[..., Any]:
        if self._engine.query.native is None:
            return _decline
        return self._engine.builtin(small_scoring.score_list, np.empty, _token_arrays)

    @cached_property
    def _advance(self) -> Callable[..., Any]:
        return self._stepping("advance")

    def _stepping(self, name: str) -> Callable[..., Any]:
        if self._engine.walker.native is None:
            return _decline
        return self._engine.builtin(getattr(small_states, name), steps=True)


def _token_arrays(tokens: int, sentences: int) -> tuple[Array, ...]:
    """Room for the fields of `TokenScores`."""
    by_token = np.empty(tokens, np.float32), np.empty(tokens, np.uint8), np.empty(tokens, bool)
    return *by_token, np.empty(sentences + 1, np.int64)


def _decline(*arguments: object) -> bool:
    return False


def _reopen(origin: Origin, backend: str, threads: int) -> Model:
    content = stored.open_binary(origin.path, lazy=origin.unchanged)
    now = content and content.origin
    if (
        not content
        or not now
        or (now.checksum, now.status[1]) != (origin.checksum, origin.status[1])
    ):
        raise FileError(f"{origin.path} no longer holds the model that was pickled; load it again")
    config = content.completed(parse_config(backend))
    config.check_runs()
    return Model(content.converted_to(config), threads)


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
    encoding: str | None = None,
    huge_pages: bool = True,
) -> Model:
    """Open an ARPA file, a model file or a KenLM binary, told apart by content.

    backend        a config string; else the model file's, else LMCORE_BACKEND, else "probing".
                   A model file is converted in memory if the config needs another layout.
    threads        for batches; every core that the process may use by default
    lazy           verify only the header of a model file, so that opening it reads nothing else
    unknown_log10  the score of unknown words in an ARPA file that lists no unknown token
    encoding       that of the model's words, such as "gbk", which are then recoded to UTF-8
    huge_pages     unless `lazy`, read a newly copied model file again, into pages that are faster
    """
    threads = thread_count(threads)
    config = None if backend is None else parse_config(backend)
    if huge_pages and not lazy:
        recache(path)
    content = stored.open_binary(path, lazy)
    if content is None:
        return Model(from_arpa(path, config, unknown_log10, encoding, threads), threads)
    stored.warn_if_unused(unknown_log10, path)
    config = content.completed(config)
    config.check_runs()
    if encoding is not None:
        content = content.recoded(encoding)
    return Model(content.converted_to(config), threads)
