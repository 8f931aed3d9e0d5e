"""From an ARPA file or a streamed table to a model in memory."""

from __future__ import annotations

from dataclasses import replace

from lmcore import progress, stored
from lmcore.arpa.reader import UNKNOWN_LOG10
from lmcore.building.planning import plan_build
from lmcore.building.sources import reading
from lmcore.config import Config, default_config
from lmcore.output import StrPath
from lmcore.spec import StreamedImage
from lmcore.spill.tape import whole
from lmcore.spill.workspace import Workspace
from lmcore.stored import Stored
from lmcore.table import StreamedTable


def arpa_table(
    space: Workspace,
    path: StrPath,
    config: Config,
    out: StrPath | None,
    unknown_log10: float,
    encoding: str | None,
) -> tuple[StreamedTable, bool]:
    """The table to build `config` from, and whether its unknown token is implied."""
    config.check_runs()
    stored.check_builds(config)
    with reading(space, path, unknown_log10, encoding) as (listing, implied):
        plan_build(space, listing.vocab, listing.likely_counts, config, out)
        return listing.streamed_table(space), implied


def laid_out(table: StreamedTable, config: Config) -> tuple[Stored, StreamedImage]:
    """The model with an empty image, and the image apart. The table is used up."""
    hook, options = config.plugin.hook, config.options
    with progress.task(f"Building {config}"):
        if config.plugin.implements("lmcore_build_streamed"):
            image = hook.lmcore_build_streamed(table=table, options=options)
        else:
            image = hook.lmcore_build(table=table.in_memory(), options=options)
    for n in range(1, table.order + 1):
        table.discard(n)
    version = config.plugin.backend.layout_version
    return Stored(config, version, table.vocab, table.counts, {}), image


def built(table: StreamedTable, config: Config) -> Stored:
    content, image = laid_out(table, config)
    arrays = {name: whole(part) for name, part in image.items()}
    return replace(content, image=stored.as_mapped(arrays))


def from_arpa(
    path: StrPath,
    config: Config | None,
    unknown_log10: float = UNKNOWN_LOG10,
    encoding: str | None = None,
    threads: int = 1,
) -> Stored:
    space, config = Workspace.in_memory(threads), config or default_config()
    table, implied_unknown = arpa_table(space, path, config, None, unknown_log10, encoding)
    return replace(built(table, config), implied_unknown=implied_unknown)
