"""The query object of the regex_pda backend.

A rule takes 24 bytes besides its cells. Under `strings` a word may have 1 MiB. States run on the
machine too, in a buffer of about 8 KB; if the longest word times the order plus one does not fit,
they use lmcore's derived stepper, which first copies the model's n-grams.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Vocabulary
from lmcore.arrays import Array
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.spec import BREAK, Image, Native, NativeQuery, NativeStepper, QValueQuery
from lmcore.table import Links, NgramTable, table_from_links
from lmcore.threads import ordered_map
from lmcore_regex_pda.alphabet import Alphabet
from lmcore_regex_pda.layout import (
    BACKOFF,
    PROB,
    SIZE_MASK,
    SIZES,
    STEP_TEXT,
    SUFFIX,
    Context,
    spelling_layout,
)
from lmcore_regex_pda.telescope import TokenValues
from lmcore_regex_pda.tokens import token_stream

kernels = Kernels("lmcore_regex_pda.kernels")

_BLOCKS_A_TASK = 16


class RegexQuery(NativeQuery, QValueQuery):
    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        self._image, self._order, self._vocab = image, order, vocab
        root, *spelling = image["settings"].tolist()
        self.alphabet = Alphabet(image["pieces"], image["piece edges"], *spelling)
        self.rule_values = image["q-values"]
        self._longest = self.alphabet.longest
        self.block = max(128, min(4096, (1 << 24) // self._longest))
        self._spelling = spelling_layout(self._longest)
        self._context = Context(
            cells=image["cells"],
            root=root,
            records=image["records"],
            unknown=vocab.unknown + 1,
            pieces=self.alphabet.text,
            edges=self.alphabet.edges,
            walled=self.alphabet.end,
            order=order,
            words=len(vocab),
        )

    @cached_property
    def native(self) -> Native:
        return Native(kernels.score, self._context, scratch=self._spelling)

    def stepper(self) -> NativeStepper | None:
        """None if a row of the longest words would not fit the kernel's buffer."""
        if (self._order + 1) * self._longest > STEP_TEXT // 4:
            return None
        return NativeStepper(Native(kernels.step, self._context))

    def table(self) -> NgramTable:
        return table_from_links(self._vocab, self._links())

    def q_values(self, ids: Array, offsets: Array, bos: bool, eos: bool) -> Array:
        """The float32 q of each token of these sentences."""
        return self.reports(ids, offsets, bos, eos)[0]

    def reports(
        self, ids: Array, offsets: Array, bos: bool, eos: bool, threads: int = 1
    ) -> tuple[Array, Array, Array]:
        """Each token's q and rule, and each sentence's first token."""
        stream = token_stream(self._vocab, ids, offsets, bos, eos)
        records = self._records_of(stream.tokens, threads)[stream.is_scored]
        q = self._token_values(stream.tokens[stream.is_scored], records, stream.offsets, bos)
        return q, records - 1, stream.offsets

    def _records_of(self, tokens: Array, threads: int) -> Array:
        """The record of the rule that the machine reports at each token of a stream."""
        records, task_size = np.zeros(len(tokens), np.uint32), _BLOCKS_A_TASK * self.block

        def find(task: int) -> None:
            scratch = self._spelling.allocate(min(self.block + self._order, len(tokens)))
            for first in range(task, min(task + task_size, len(tokens)), self.block):
                start = max(0, first - self._order)  # a break, then the first token's history
                block = tokens[start : first + self.block].copy()
                block[0] = BREAK
                kernels.find_records(self._context, block, len(block), scratch)
                found = self._spelling.at(scratch, len(block)).found
                records[first : first + self.block] = found[first - start :]

        for _ in ordered_map(find, range(0, len(tokens), task_size), threads):
            pass
        return records

    @cached_property
    def _token_values(self) -> TokenValues:
        return TokenValues(self.rule_values, self._image["records"], self._vocab)

    def _links(self) -> Iterator[Links]:
        firsts = [0, *self._image["first records"].tolist()]
        for n in range(1, self._order + 1):
            records = self._image["records"][firsts[n] : firsts[n + 1]]
            values = records.view(np.float32)
            listed = (records[:, SIZES] & SIZE_MASK) == n
            yield Links(
                self._image["leftmost words"][firsts[n] - 1 : firsts[n + 1] - 1],
                records[:, SUFFIX] - np.uint32(firsts[n - 1]),
                np.where(listed, values[:, PROB], np.float32("nan")),
                values[:, BACKOFF],
            )
