"""The hooks of the ranked backend."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lmcore.spec import Backend, Image, Needs, Options, StreamedImage, hookimpl
from lmcore_packed.needs import low_bits, needs_with
from lmcore_packed.options import OPTIONS, is_lossy

if TYPE_CHECKING:
    from lmcore import Vocabulary
    from lmcore.table import NgramTable, StreamedTable
    from lmcore_ranked.query import RankedQuery


@hookimpl
def lmcore_describe() -> Backend:
    return Backend(
        name="ranked",
        summary="a trie keyed by ranks in place of words: the smallest",
        options=OPTIONS,
        variants=("ranked:chop=false", "ranked:prob_bits=8,backoff_bits=8"),
        lossy=is_lossy,
        needs=_needs,
    )


def _needs(counts: Sequence[int], options: Options) -> Needs:
    word_bits, bits = (counts[0] - 1).bit_length(), 0
    for n, (entries, children) in enumerate(itertools.pairwise(counts), 1):
        key_bits = children * word_bits * 2 // (n + 1)  # longer contexts have smaller universes
        bits += key_bits
        if options["chop"] and n > 1:
            bits += 8 * entries + low_bits(children, entries) + low_bits(key_bits, entries)
        else:
            bits += entries * (children.bit_length() + key_bits.bit_length())
    return needs_with(bits, counts, options)


@hookimpl
def lmcore_build(table: NgramTable, options: Options) -> Image:
    from lmcore.spill import whole
    from lmcore.table import StreamedTable

    image = lmcore_build_streamed(StreamedTable.of(table), options)
    return {name: whole(part) for name, part in image.items()}


@hookimpl
def lmcore_build_streamed(table: StreamedTable, options: Options) -> StreamedImage:
    from lmcore_ranked.build import build_image

    return build_image(table, options)


@hookimpl
def lmcore_query(image: Image, order: int, vocab: Vocabulary) -> RankedQuery:
    from lmcore_ranked.query import RankedQuery

    return RankedQuery(image, order, vocab)
