"""The query object of the regex_pda backend."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lmcore import Batch, Vocabulary
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.scoring.batch import is_resident
from lmcore.scoring.scorer import Request, Scorer
from lmcore.scoring.settings import TOKENS
from lmcore.spec import Image, Native, NativeQuery, NativeStepper
from lmcore.table import Links, NgramTable, table_from_links
from lmcore_regex_pda import layout as at
from lmcore_regex_pda.alphabet import Alphabet
from lmcore_regex_pda.telescope import TokenValues

kernels = Kernels("lmcore_regex_pda.kernels")


class RegexQuery(NativeQuery):
    def __init__(self, image: Image, order: int, vocab: Vocabulary) -> None:
        self._image, self._order, self._vocab = image, order, vocab
        root, *spelling = image["settings"].tolist()
        self.alphabet = Alphabet(image["pieces"], image["piece edges"], *spelling)
        self.rule_values = image["q-values"]
        self._longest = self.alphabet.longest
        self.block = max(128, min(4096, (1 << 24) // self._longest))
        places = [image[name].ctypes.data for name in ("cells", "records", "pieces", "piece edges")]
        sizes = order, len(vocab), root, vocab.unknown + 1, self.alphabet.end
        self._context = np.array([*places, *sizes], np.int64)

    @cached_property
    def native(self) -> Native:
        text = self._longest // 8 + 5  # with room for the padding, even if there is one token
        return Native(kernels.score, self._context, self._image, 2 + self._order + text)

    def stepper(self) -> NativeStepper | None:
        """None if a row of the longest words would not fit the kernel's buffer."""
        if (self._order + 1) * self._longest > at.STEP_TEXT // 4:
            return None
        return NativeStepper(Native(kernels.step, self._context, self._image))

    def table(self) -> NgramTable:
        return table_from_links(self._vocab, self._links())

    def q_values(self, ids: Array, offsets: Array, bos: bool, eos: bool) -> Array:
        """The float32 q of each token of these sentences."""
        return self.reports(ids, offsets, bos, eos)[0]

    def reports(
        self, ids: Array, offsets: Array, bos: bool, eos: bool, threads: int = 1
    ) -> tuple[Array, Array, Array]:
        """Each token's q and rule, and each sentence's first token."""
        if is_resident(ids):
            raise InputError("regex_pda cannot read ids on a device; copy them to the host")
        batch = Batch(ids, offsets)  # checked here, as a batch's arrays can be changed
        ids, offsets = batch.ids, batch.offsets
        scorer = Scorer(_Reporter(self), self._vocab, self._order)
        matches = scorer.score(ids, offsets, Request(bos, eos, TOKENS), threads).log10.view("u4")
        if eos:
            ids = np.insert(ids, offsets[1:], self._vocab.eos)
            offsets = offsets + np.arange(len(offsets))
        return self._token_values(ids, matches, offsets, bos), matches - 1, offsets

    @cached_property
    def _token_values(self) -> TokenValues:
        return TokenValues(self.rule_values, self._image["records"], self._vocab)

    def _links(self) -> Iterator[Links]:
        firsts = [0, *self._image["first records"].tolist()]
        for n in range(1, self._order + 1):
            records = self._image["records"][firsts[n] : firsts[n + 1]]
            values = records.view(np.float32)
            listed = records[:, at.SIZES] & 0xFF == n
            yield Links(
                self._image["leftmost words"][firsts[n] - 1 : firsts[n + 1] - 1],
                records[:, at.SUFFIX] - np.uint32(firsts[n - 1]),
                np.where(listed, values[:, at.PROB], np.float32("nan")),
                values[:, at.BACKOFF],
            )


class _Reporter:
    """A query whose "scores" are the bits of each token's record, so that core cuts the blocks."""

    def __init__(self, query: RegexQuery) -> None:
        self._native, self.block, self.table = query.native, query.block, query.table

    def score(self, tokens: Array, log10: Array, matched: Array) -> None:
        scratch = np.empty(len(tokens) * self._native.scratch, np.int64)
        self._native.kernel(self._native.context, tokens, len(tokens), log10, matched, scratch)
        log10.view(np.uint32)[:] = scratch[: len(tokens)]
