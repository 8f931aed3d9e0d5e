"""From documents to an ARPA file or an n-gram table."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence

from lmcore import progress
from lmcore.arpa.writer import write_arpa
from lmcore.building.planning import plan_build
from lmcore.config import Config
from lmcore.errors import InputError, whole_number
from lmcore.kernel import Kernels
from lmcore.output import StrPath
from lmcore.spec import MAX_ORDER
from lmcore.spill.memory import Budget, parse_size, resident_bytes
from lmcore.spill.workspace import Workspace
from lmcore.table import Entries, StreamedTable, table_from_entries
from lmcore.table.spelling import spelled
from lmcore.text.preparation import Preparation
from lmcore.text.words import split_words
from lmcore.threads import ordered_map, thread_count
from lmcore.training.corpus import Corpus, kept_words, read_corpus
from lmcore.training.counting import count_ngrams
from lmcore.training.layout import EOS
from lmcore.training.methods import Method, method_of
from lmcore.training.smoothing import Smoother
from lmcore.training.sources import Block, Text, prepared
from lmcore.training.word_list import Splitter, WordList, only, word_limit

_MOST_THRESHOLD = 1 << 62
_LARGEST_KERNELS = (
    ("lmcore.training.kernels", "count_ngrams"),
    ("lmcore.arpa.write_kernels", "print_lines"),
)


@contextlib.contextmanager
def estimating(
    text: Iterable[Block],
    order: int,
    *,
    smoothing: str | Method = "kneser-ney",
    prune: int | Sequence[int] = (),
    vocab: int | Text | None = None,
    encoding: str | None = None,
    preparation: Preparation | None = None,
    split: Splitter = split_words,
    memory: int | str | None = None,
    whole_process: bool = False,
    temp_dir: StrPath | None = None,
    threads: int | None = None,
) -> Iterator[Estimate]:
    """Count the n-grams of some text; its temporary files last until the `with` block ends.

    `text` is blocks of whole lines, or `Documents`. The rest is as for `lmcore.train`, and:

    encoding       that of the text's files, which is tried on a file of words too
    split          finds the words in a block of prepared lines
    whole_process  `memory` bounds the process, and not just what training adds to it
    """
    thresholds, method = _thresholds(order, prune), method_of(smoothing)
    bound, prepare = None if memory is None else parse_size(memory), preparation or Preparation()
    limit = word_limit(vocab, encoding, prepare.lowercase, split)
    budget = Budget.of_process(bound, _resident_with_kernels) if whole_process else Budget(bound)
    with Workspace(budget, temp_dir, thread_count(threads)) as space:
        # Only pieces and recipes are slow enough to be worth threads, and their blocks' memory.
        workers = 1 if prepare.pieces is None and prepare.recipe is None else space.threads
        blocks = ordered_map(lambda block: prepared(prepare, block), text, workers)
        yield Estimate(space, read_corpus(space, blocks, split), thresholds, limit, method)


def _resident_with_kernels() -> int:
    """The size of this process once it has its kernels, as compiling them leaves it larger."""
    for module, name in _LARGEST_KERNELS:
        getattr(Kernels(module), name)
    return resident_bytes()


def _thresholds(order: int, prune: int | Sequence[int] | None) -> list[int]:
    """A pruning threshold for each order."""
    order = whole_number(order, "the order", 1, MAX_ORDER)
    counts = [
        min(whole_number(count, "a pruning threshold", 0), _MOST_THRESHOLD)
        for count in (prune if isinstance(prune, Iterable) else [prune or 0])
    ]
    if len(counts) > order:
        raise InputError(f"there are {len(counts)} pruning thresholds for a model of order {order}")
    if counts != sorted(counts):
        raise InputError(
            "pruning thresholds must not fall as the order rises, or n-grams would outlive their "
            "own parts"
        )
    return counts + (counts[-1:] or [0]) * (order - len(counts))


class Estimate:
    """The counts of a text, from `estimating`. Either method then uses them up.

    counts     the model's n-grams of each order
    sentences  in the text
    tokens     its words, and a </s> for each sentence
    """

    def __init__(
        self,
        space: Workspace,
        corpus: Corpus,
        thresholds: Sequence[int],
        limit: int | WordList | None,
        method: Method,
    ) -> None:
        kept = kept_words(corpus, thresholds[0], limit)
        self.word_list = limit.outcome if isinstance(limit, WordList) else None
        self.tokens, self.sentences = len(corpus.tokens), int(corpus.occurrences[EOS])
        self.vocab = only(corpus.vocab, kept)
        levels = count_ngrams(space, corpus.tokens, kept, thresholds, method.counts_extensions)
        self.counts = [level.kept for level in levels]
        self._space, self._entries = space, Smoother(space, levels, kept, method).entries()

    def write_arpa(self, path: StrPath, *, preamble: bytes = b"", compress: bool = True) -> None:
        """Stream the model out after the lines of `preamble`, compressed if its name says so."""
        content = self.vocab, self.counts, spelled(self._space, self._entries, len(self.counts))
        write_arpa(path, *content, self._space.threads, preamble=preamble, compress=compress)

    def streamed_table(self, config: Config, out: StrPath | None = None) -> StreamedTable:
        """The table to build `config` from, for the file `out` or else to be held in memory."""
        plan_build(self._space, self.vocab, self.counts, config, out)
        return table_from_entries(self._space, self.vocab, self._smoothed(), self.counts)

    def _smoothed(self) -> Iterator[Entries]:
        with progress.task("Smoothing", sum(self.counts)) as advance:
            for entries in self._entries:
                yield entries
                advance(len(entries.word))
