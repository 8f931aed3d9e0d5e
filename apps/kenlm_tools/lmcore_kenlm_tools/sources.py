"""Open a model as KenLM's tools do, with their refusals."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from lmcore.container import MAGIC
from lmcore.errors import FormatError
from lmcore_kenlm_binary.header import is_kenlm

if TYPE_CHECKING:
    from lmcore.arpa import Listing
    from lmcore.spill import Workspace


def is_model_file(source: str) -> bool:
    """Whether this is one of lmcore's files or one of KenLM's binaries, as opposed to ARPA."""
    if not os.path.isfile(source):  # a pipe can be read only once
        return False
    with contextlib.suppress(OSError), open(source, "rb") as file:
        head = file.read(64)
        return head.startswith(MAGIC) or is_kenlm(head)
    return False


@contextlib.contextmanager
def open_listing(
    source: str,
    space: Workspace,
    unknown_log10: float = -100.0,
    any_sign: bool = False,
    any_markers: bool = False,
) -> Iterator[Listing]:
    """The n-grams of an ARPA file or a model file. The last two are build_binary's -i and -s."""
    from lmcore.building import listing_of

    def on_positive(line: int) -> None:
        if not any_sign:
            raise FormatError(
                f"{source}:{line}: a log probability is positive; build_binary -i reads it as 0"
            )

    with listing_of(source, space, unknown_log10, on_positive=on_positive) as listing:
        for marker in () if any_markers else ("<s>", "</s>"):
            if marker not in listing.vocab:
                raise FormatError(
                    f"{source}: the model has no {marker}; build_binary -s allows that"
                )
        yield listing
