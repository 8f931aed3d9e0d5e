"""The hooks of the regex_pda backend, and its command."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.spec import Backend, Image, Needs, Option, Options, hookimpl

if TYPE_CHECKING:
    import click

    from lmcore import Vocabulary
    from lmcore.table import NgramTable
    from lmcore_regex_pda.query import RegexQuery

# For each n-gram, a little more than word models take. The peak includes the whole table.
_FILE_BYTES, _PEAK_BYTES = 55, 95


@hookimpl
def lmcore_describe() -> Backend:
    meaning = "what rules match: words' own bytes, or their ids, which suits characters and tags"
    return Backend(
        name="regex_pda",
        summary="one regular expression an n-gram, on an emulated pushdown machine; has q-values",
        options=(Option("alphabet", str, "strings", meaning, choices=("strings", "indices")),),
        variants=("regex_pda:alphabet=indices",),
        needs=lambda counts, options: Needs(_FILE_BYTES * sum(counts), _PEAK_BYTES * sum(counts)),
    )


@hookimpl
def lmcore_build(table: NgramTable, options: Options) -> Image:
    from lmcore_regex_pda.build import build_image

    return build_image(table, options["alphabet"])


@hookimpl
def lmcore_query(image: Image, order: int, vocab: Vocabulary) -> RegexQuery:
    from lmcore_regex_pda.query import RegexQuery

    return RegexQuery(image, order, vocab)


@hookimpl
def lmcore_commands() -> list[click.Command]:
    from lmcore_regex_pda.command import rules

    return [rules]
