"""What earlier runs left in the output folder: what can be reused, and what may be replaced.

A shard is reused only if its receipt shows that none of these has changed:

- the model's content and backend, or the sizes and times of a folder's models;
- lmcore's version, every option that affects the output, and the bounds that --keep comes to;
- the input's size, times and inode, and the shard's size and time; at a URL, the store's tags.

So a shard that a user has edited is made again.
"""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Sequence
from typing import NamedTuple

from lmcore.errors import InputError, counted, warn
from lmcore_filter import first_release
from lmcore_filter.folder import Folder, not_ours, outputs_of
from lmcore_filter.receipts import KEPT, SCORED, Ledger, Receipt
from lmcore_filter.settings import Shard
from lmcore_filter.storage import Stamp, without_password
from lmcore_filter.stored_scores import Span, row_type
from lmcore_filter.tally import TallyJson
from lmcore_filter.work import Job, Order

_ABOUT_WORDS = "words", "unknown_words", "notes"  # what only the first pass can count
_NAMES = "names"


class Scored(NamedTuple):
    """A shard after the first pass."""

    span: Span
    tally: TallyJson

    @classmethod
    def of(cls, receipt: Receipt) -> Scored:
        span = Span(receipt.scores_name, receipt.first, receipt.tally.get("records", 0))
        return cls(span, receipt.tally)


class EarlierWork:
    """As it stands when a run starts."""

    def __init__(
        self, folder: Folder, shards: Sequence[Shard], overwrite: bool, has_two_passes: bool
    ) -> None:
        """Refuse to replace a file that is not ours."""
        self._folder, self._shards = folder, shards
        self.ledger = ledger = Ledger(folder)
        self._names = {name for shard in shards for name in outputs_of(shard)}
        others = {*ledger[KEPT], *(receipt.scores_name for receipt in ledger[SCORED].values())}
        self._stamps = folder.storage.stamps(folder.path, self._names | others)
        self._claimed = _claimed_names(folder)
        self._doubtful: set[str] = set()
        if self._stamps and not overwrite:
            self._refuse_replacing(has_two_passes)

    def claim_names(self) -> None:
        """Note the shards that this run is to write, once it holds the folder."""
        names = {shard.name for shard in self._shards}
        if self._claimed is not None and not names <= self._claimed:
            content = json.dumps(sorted(names | self._claimed)).encode()
            self._folder.storage.write(self._folder.state(_NAMES), content)

    def scored(self, job: Job) -> dict[str, Scored]:
        """The shards whose stored scores hold, by name."""
        settings, first_settings = job.scoring_settings(), first_release.scoring_settings(job)
        found = {}
        for shard in self._shards:
            receipt = self.ledger[SCORED].get(shard.name)
            if receipt is None or (stamp := self._stamps.get(receipt.scores_name)) is None:
                continue
            if receipt.run and receipt.holds(shard, settings, [stamp]):
                found[shard.name] = Scored.of(receipt)
            elif not receipt.run and receipt.holds(shard, first_settings or "", [stamp]):
                tally = first_release.upgraded(receipt.tally, None)
                tally["records"] = stamp.size // row_type(by_language=False).itemsize
                found[shard.name] = Scored.of(receipt._replace(tally=tally))
        return found

    def kept(self, job: Job) -> dict[str, TallyJson]:
        """The tallies of the shards that are finished, by name."""
        settings, first_settings = job.keeping_settings(), first_release.keeping_settings(job)
        found = {}
        for shard in self._shards:
            if (receipt := self.ledger[KEPT].get(shard.name)) is None:
                continue
            stamps = list(map(self._stamps.get, outputs_of(shard)))
            if receipt.run and receipt.holds(shard, settings, stamps):
                found[shard.name] = receipt.tally | {"reused_files": 1}
            elif not receipt.run and receipt.holds(shard, first_settings or "", stamps):
                tally = first_release.upgraded(receipt.tally, job.writing.score_field)
                found[shard.name] = tally | {"reused_files": 1}
        return found

    def order_for(self, shard: Shard, scored: Scored | None) -> Order:
        has_rejects = any(map(self._stamps.__contains__, outputs_of(shard)[1:]))
        order = Order(shard, None, None, has_rejects, shard.name in self._doubtful)
        if scored is None:
            return order
        about_words = {name: scored.tally[name] for name in _ABOUT_WORDS if name in scored.tally}
        return order._replace(scores=scored.span, scored=about_words)

    def warn_of_strays(self) -> None:
        strays = sorted(n for n in self.ledger[KEPT] if n in self._stamps and n not in self._names)
        if strays:
            warn(
                f"{without_password(self._folder.path)} also holds {counted(len(strays), 'file')} "
                f"from a run on other inputs, such as {strays[0]}; they were left as they are"
            )

    def _refuse_replacing(self, has_two_passes: bool) -> None:
        """A receipt can be lost, as when release 0.1.0 was killed between a shard and its receipt.

        So a file without one, if a run may have written it, may be made again, byte for byte.
        Under --keep that needs the shard's scores to be there.
        """
        foreign = {}
        for shard in self._shards:
            present = [name for name in outputs_of(shard) if name in self._stamps]
            receipt = self.ledger[KEPT].get(shard.name)
            if receipt is None and present:
                foreign[shard.name] = self._folder.file(present[0])
            elif receipt and shard.name in present and _is_other(receipt, shard):
                raise InputError(
                    f"{without_password(self._folder.file(shard.name))} was made from "
                    f"{receipt.source}, and {shard.label} would replace it; give another --out, "
                    "or --overwrite"
                )
        self._doubtful = set(foreign)
        if self._claimed is not None:
            self._doubtful &= self._claimed
        if has_two_passes:
            self._doubtful &= self.ledger[SCORED].keys()
        if refused := [path for name, path in foreign.items() if name not in self._doubtful]:
            raise not_ours(refused[0], len(refused))


def _claimed_names(folder: Folder) -> set[str] | None:
    """The shards that runs have set out to write here. None if they left no list, as in 0.1.0."""
    if not folder.was_used():
        return set()
    with contextlib.suppress(ValueError, TypeError, RecursionError):
        return set(json.loads(folder.storage.read([folder.state(_NAMES)])[0]))
    return None


def _is_other(receipt: Receipt, shard: Shard) -> bool:
    """An input may have changed, or have moved. If both, it is another with the same name."""
    if receipt.source_stamp == Stamp(shard.size, shard.version):
        return False
    return os.path.realpath(receipt.source) != os.path.realpath(shard.public_path)
