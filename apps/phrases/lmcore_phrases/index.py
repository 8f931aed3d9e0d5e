"""The index of a word-aligned parallel corpus, and what can be asked of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from lmcore.arrays import Array
from lmcore.devices import parse_device
from lmcore.engine import Advice
from lmcore.errors import warn, whole_number
from lmcore.lazy import cached_property
from lmcore.output import StrPath
from lmcore.text import ABSENT, Words, as_bytes, split_words
from lmcore.threads import ordered_map, thread_count
from lmcore_phrases.corpus import Corpus, open_corpus
from lmcore_phrases.engines import CpuEngine, Engine, Phrases
from lmcore_phrases.features import Feature
from lmcore_phrases.grammar import Printer, prepare_folder, write_grammar
from lmcore_phrases.layout import GAP, MAX_ITEMS
from lmcore_phrases.queries import Queries, query_blocks
from lmcore_phrases.reading import Input
from lmcore_phrases.results import Describer, Lookup, Rule
from lmcore_phrases.rules import RuleTable, Settings, chunks, extract_rules
from lmcore_phrases.search import Batch, find_phrase, find_phrases

_Form = TypeVar("_Form")
_Render = Callable[[RuleTable, Sequence[Feature]], list[_Form]]

_FILES_AT_ONCE = 16  # handed to a thread


class Index:
    """Made by `build` or `load`. It is safe to share between threads.

    Of each phrase's occurrences, `samples` are examined. `max_source` and `max_target` limit the
    words of a rule. For all three, 0 means no limit. `features` is "cdec" or "paper".

    Of n occurrences in suffix order, a sample of S takes number k * n / S, rounded, for each k.

    Queries are sentences, or the `Path` of a file of them. They are taken about 256 KB at a time,
    and such a batch is refused if its matching phrases have over 268 million words in all.
    """

    def __init__(self, corpus: Corpus, device: str, threads: int | None) -> None:
        self._arguments = corpus, device, threads
        self._corpus, self._threads = corpus, thread_count(threads)
        self._engine = _engine_for(corpus, device, self._threads)

    def __len__(self) -> int:
        """The number of sentence pairs."""
        return self._corpus.sentences

    def __repr__(self) -> str:
        return f"<lmcore_phrases.Index of {len(self):,} sentence pairs>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Index, self._arguments

    def save(self, path: StrPath) -> None:
        """Write the index file, which `load` maps."""
        self._corpus.save(path)

    def count(self, phrase: str | bytes) -> int:
        """How often the source side has a phrase, of any length."""
        found = find_phrase(self._engine, self._ids(_words_of(phrase)))
        return int(found.counts[0]) if found else 0

    def lookup(
        self,
        phrase: str | bytes,
        *,
        examples: int = 3,
        samples: int = 0,
        max_target: int = 0,
        features: str = "cdec",
    ) -> Lookup:
        """A phrase's count, all its translations, and sentences that show the best of them."""
        settings = Settings(samples, 0, max_target, features)
        examples = min(whole_number(examples, "examples", 0), MAX_ITEMS)
        words = _words_of(phrase)
        spelled = b" ".join(map(words.word, range(words.total))).decode("utf-8", "surrogateescape")
        if not (found := find_phrase(self._engine, self._ids(words))):
            return Lookup(spelled, 0, 0, (), ())
        table = extract_rules(self._corpus, self._engine, found, settings)
        describer = Describer(self._corpus)
        [rules] = describer.rules(table, settings.features)
        ranking = sorted(range(len(rules)), key=lambda r: (-rules[r].count, rules[r].target))
        shown = describer.examples(table, ranking, examples) if examples else ()
        best_first = tuple(rules[rule] for rule in ranking)
        return Lookup(spelled, int(found.counts[0]), len(table.spans), best_first, tuple(shown))

    def extract(
        self,
        queries: Queries,
        *,
        samples: int = 300,
        max_source: int = 5,
        max_target: int = 15,
        features: str = "cdec",
        encoding: str | None = None,
    ) -> Iterator[list[Rule]]:
        """Yield the rules of each sentence. Sentences with a phrase in common share its objects."""
        settings = Settings(samples, max_source, max_target, features)
        blocks, describe = query_blocks(queries, encoding), Describer(self._corpus).rules
        return (
            list(itertools.chain(*phrases))
            for batch in self._batches(blocks, settings.max_source)
            for phrases in self._by_sentence(batch, settings, describe)
        )

    def grammar(
        self,
        queries: Queries,
        *,
        samples: int = 300,
        max_source: int = 5,
        max_target: int = 15,
        features: str = "cdec",
        encoding: str | None = None,
    ) -> Iterator[bytes]:
        """Yield one grammar for all the sentences, each rule once, in blocks of whole lines."""
        settings = Settings(samples, max_source, max_target, features)
        return self._each_rule_once(query_blocks(queries, encoding), settings)

    def write_grammars(
        self,
        queries: Queries,
        folder: StrPath,
        *,
        samples: int = 300,
        max_source: int = 5,
        max_target: int = 15,
        features: str = "cdec",
        encoding: str | None = None,
    ) -> int:
        """Write `grammar.N` in `folder` for sentence N, from 0; return how many were written."""
        settings = Settings(samples, max_source, max_target, features)
        blocks = query_blocks(queries, encoding)
        path = prepare_folder(folder)

        def write(some: list[tuple[int, list[memoryview]]]) -> int:
            for number, pieces in some:
                write_grammar(path, number, pieces)
            return len(some)

        written = 0
        for batch in self._batches(blocks, settings.max_source):
            grammars = enumerate(self._by_sentence(batch, settings, self._printer.lines), written)
            written += sum(ordered_map(write, _in_groups(grammars), self._threads))
        return written

    @cached_property
    def _printer(self) -> Printer:
        return Printer(self._corpus)

    def _ids(self, words: Words, advice: Advice | None = None) -> Array:
        vocab = self._corpus.source_words
        ids = vocab.ids_of(words, ABSENT)
        if advice:
            advice.watch(words, np.where(ids == ABSENT, np.uint32(vocab.unknown), ids))
        return np.where(ids == ABSENT, np.uint32(GAP), ids + np.uint32(1))

    def _batches(self, blocks: Iterator[bytes], max_source: int) -> Iterator[Batch]:
        advice = Advice(self._corpus.source_words, adds_bos=False, source="indexed corpus")
        for words in map(split_words, blocks):
            yield find_phrases(self._engine, self._ids(words, advice), words.offsets, max_source)
        for _, message in advice.warnings():
            warn(message)

    def _rendered(
        self, phrases: Phrases, settings: Settings, render: _Render[_Form]
    ) -> Iterator[list[_Form]]:
        """What `render` makes of each phrase's rules, some phrases at a time."""

        def work(some: Phrases) -> list[_Form]:
            table = extract_rules(self._corpus, self._engine, some, settings)
            return render(table, settings.features)

        parts = chunks(phrases, settings, self._engine.samples_at_once)
        return ordered_map(work, parts, self._threads)

    def _by_sentence(
        self, batch: Batch, settings: Settings, render: _Render[_Form]
    ) -> Iterator[list[_Form]]:
        forms = list(itertools.chain(*self._rendered(batch.phrases, settings, render)))
        for sentence in batch.sentences():
            yield [forms[phrase] for phrase in sentence]

    def _each_rule_once(self, blocks: Iterator[bytes], settings: Settings) -> Iterator[bytes]:
        done: set[int] = set()
        for batch in self._batches(blocks, settings.max_source):
            identities = batch.phrases.identities().tolist()
            new = batch.phrases.part(np.array([key not in done for key in identities], bool))
            done.update(identities)
            yield from map(b"".join, self._rendered(new, settings, self._printer.lines))


def _engine_for(corpus: Corpus, device: str, threads: int) -> Engine:
    runtime, selector = parse_device(device)
    if runtime == "cpu":
        return CpuEngine(corpus, threads)
    from lmcore_phrases.device import DeviceEngine

    return DeviceEngine(corpus, runtime, selector)


def _in_groups(items: Iterator[_Form]) -> Iterator[list[_Form]]:
    while some := list(itertools.islice(items, _FILES_AT_ONCE)):
        yield some


def _words_of(phrase: str | bytes) -> Words:
    return split_words(as_bytes(phrase, "a phrase") + b"\n")


def build(
    *inputs: Input, encoding: str | None = None, device: str = "cpu", threads: int | None = None
) -> Index:
    """Index a corpus: (source, target, alignment), (bitext, alignment) or one input with all three.

    Each input is the name of a file, or a list of its lines. A bitext has `source ||| target`.
    """
    from lmcore_phrases.building import build_corpus

    parse_device(device)
    return Index(build_corpus(inputs, encoding, thread_count(threads)), device, threads)


def load(
    path: StrPath, device: str = "cpu", threads: int | None = None, *, lazy: bool = False
) -> Index:
    """Map an index file. `device` is cpu, opencl or cuda; `lazy` verifies the header alone."""
    return Index(open_corpus(path, lazy), device, threads)
