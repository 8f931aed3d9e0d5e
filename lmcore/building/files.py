"""Write a model file within a workspace's memory."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from lmcore import stored
from lmcore.building.in_memory import arpa_table, laid_out
from lmcore.building.planning import plan_build
from lmcore.building.sources import entries_of, open_model, words_of
from lmcore.config import Config, default_config
from lmcore.output import StrPath, check_output
from lmcore.spec import StreamedImage
from lmcore.spill.workspace import Workspace
from lmcore.stored import Stored
from lmcore.table import StreamedTable, table_from_entries


class Saved(NamedTuple):
    config: Config
    ngrams: int
    size: int  # of its arrays and words


def build_file(
    space: Workspace,
    model: StrPath,
    out: StrPath,
    config: Config | None,
    unknown_log10: float,
    encoding: str | None,
    overwrite: bool,
) -> Saved:
    """`model` is an ARPA file or a model file. One of ours may be converted in place."""
    content = open_model(space, model)
    is_ours = content is not None and not content.foreign
    check_output(out, *([] if is_ours else [model]), overwrite=overwrite)
    if content is None:
        config = config or default_config()
        table, implied_unknown = arpa_table(space, model, config, out, unknown_log10, encoding)
        return save_built(table, config, out, implied_unknown)
    stored.warn_if_unused(unknown_log10, model)
    config = config or (content.config if is_ours else default_config())
    config.check_runs()
    if content.has_image_of(config) and not (encoding and is_ours):
        content = content.recoded(encoding) if encoding else content
        return _saved(replace(content, config=config), content.image, out)
    stored.check_builds(config)
    vocab = words_of(content, encoding)
    plan_build(space, vocab, content.counts, config, out)
    table = table_from_entries(space, vocab, entries_of(space, content), content.counts)
    return save_built(table, config, out, content.implied_unknown, content.lossy)


def save_built(
    table: StreamedTable,
    config: Config,
    out: StrPath,
    implied_unknown: bool = False,
    from_lossy: bool = False,
) -> Saved:
    content, image = laid_out(table, config)
    content = replace(content, implied_unknown=implied_unknown, from_lossy=from_lossy)
    return _saved(content, image, out)


def _saved(content: Stored, image: StreamedImage, out: StrPath) -> Saved:
    content.save(out, image)
    words = 0 if content.foreign else content.vocab.spellings.nbytes
    size = words + sum(part.nbytes for part in image.values())
    return Saved(content.config, sum(content.counts), size)
