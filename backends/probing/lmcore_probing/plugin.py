"""The hooks of the probing backend."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.spec import Backend, Image, Needs, Option, Options, StreamedImage, hookimpl

if TYPE_CHECKING:
    from collections.abc import Sequence

    from lmcore import Vocabulary
    from lmcore.table import NgramTable, StreamedTable
    from lmcore_probing.query import ProbingQuery


@hookimpl
def lmcore_describe() -> Backend:
    slots = "slots an n-gram: fewer is smaller, and in the end slower"
    return Backend(
        name="probing",
        summary="hash tables with exact keys: the fastest",
        options=(Option("multiplier", float, 1.1, slots, minimum=1.01, maximum=16),),
        needs=_needs,
    )


def _needs(counts: Sequence[int], options: Options) -> Needs:
    from lmcore_probing.sizes import needs

    return needs(counts, options["multiplier"])


@hookimpl
def lmcore_build(table: NgramTable, options: Options) -> Image:
    from lmcore.spill import whole
    from lmcore.table import StreamedTable

    image = lmcore_build_streamed(StreamedTable.of(table), options)
    return {name: whole(column) for name, column in image.items()}


@hookimpl
def lmcore_build_streamed(table: StreamedTable, options: Options) -> StreamedImage:
    from lmcore_probing.build import build_image

    return build_image(table, options["multiplier"])


@hookimpl
def lmcore_query(image: Image, order: int, vocab: Vocabulary) -> ProbingQuery:
    from lmcore_probing.query import ProbingQuery

    return ProbingQuery(image, order, vocab)
