"""What a job is asked to do, in the form that goes to workers and into receipts."""

from __future__ import annotations

from dataclasses import dataclass

from lmcore.errors import InputError, shown
from lmcore.text.source import check_sources
from lmcore.training.preparation import Preparation


@dataclass(frozen=True)
class Reading:
    """Everything besides the model that a document's perplexity depends on."""

    field: str
    kind: str | None
    encoding: str | None
    preparation: Preparation
    wants_fields: bool = False  # the user named the field, so nothing is taken for plain text


@dataclass(frozen=True)
class Writing:
    """What is done with the documents once they have their perplexities."""

    low: float
    high: float
    score_field: str | None
    skip_bad: bool

    def check(self, reading: Reading) -> None:
        check_sources([], reading.encoding)
        if not self.low <= self.high:
            raise InputError(f"no perplexity is from --min {self.low:g} to --max {self.high:g}")
        if self.score_field == reading.field:
            raise InputError("the perplexity would replace the text; give another --score-field")
        for name in (reading.field, self.score_field or ""):
            if name.encode("utf-8", "replace").decode() != name:
                raise InputError(f"the field name {shown(name)} is not UTF-8")


@dataclass(frozen=True)
class Shard:
    """One input file."""

    label: str  # as the user would write it
    path: str  # absolute
    name: str  # of its output, within the output folder
    size: int
    modified: int
    identity: tuple[int, int]  # inode and time of change, which other machines may see otherwise
