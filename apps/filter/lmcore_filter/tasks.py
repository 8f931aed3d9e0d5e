"""The work on one shard, which is the same on a thread here and on a worker elsewhere."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

import lmcore
from lmcore.arrays import Array
from lmcore.errors import BackendError, FileError, FormatError, file_error
from lmcore.model import Model
from lmcore.output import atomic_write
from lmcore.scoring.advice import Advice
from lmcore.threads import ordered_map
from lmcore_filter.folder import Folder, Receipt, make_folder, outputs_of
from lmcore_filter.formats import open_format
from lmcore_filter.lines import TextLines
from lmcore_filter.records import Documents
from lmcore_filter.scoring import perplexities
from lmcore_filter.settings import Reading, Shard, Writing
from lmcore_filter.tally import Tally, histogram_of

_Result = TypeVar("_Result")

_CHECK_SECONDS = 0.2


@dataclass(frozen=True)
class Job:
    model: Callable[[], Model]
    digest: str
    folder: Folder
    reading: Reading
    writing: Writing
    version: str
    has_scores: bool = False  # `score_shard` has been run on every shard


Task = Callable[[Job, int, Shard], Tally]


def score_shard(job: Job, threads: int, shard: Shard) -> Tally:
    """Store the perplexity of each record."""
    if done := _finished(job, receipt := _scores_receipt(job, shard)):
        return done
    reader, tally = _Reader(job, shard, threads), Tally(files=1)

    def scored(first: int, documents: Documents) -> tuple[Array, Tally]:
        scores, part = reader.score(documents)
        return scores, replace(part, documents=int(np.count_nonzero(documents.lines)))

    with atomic_write(job.folder.state(shard, ".scores")) as file:
        for scores, part in reader.map(scored):
            file.write(scores.data)
            tally.add(part)
        receipt.withdraw()
    tally.notes |= reader.advice()
    receipt.write(asdict(tally))
    return tally


def filter_shard(job: Job, threads: int, shard: Shard) -> Tally:
    """Write the records that are kept, and set the bad ones aside."""
    files = kept_file, bad_file, reasons_file = outputs_of(job.folder.path, shard)
    receipt = Receipt(job.folder, shard, ".kept", files, (_scoring(job), job.writing))
    if done := _finished(job, receipt):
        return done
    reader, tally = _Reader(job, shard, threads), Tally(files=1)
    if job.has_scores:
        tally = replace(score_shard(job, threads, shard), documents=0, reused_files=0)
    make_folder(kept_file.parent)
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(
            reader.format.writer(kept_file, job.writing.score_field is not None)
        )
        for part, kept, bad, reasons in reader.map(reader.sift):
            write(kept)
            if reasons and not tally.bad:
                make_folder(bad_file.parent)
                write_bad = stack.enter_context(reader.format.writer(bad_file, scored=False))
                write_reasons = stack.enter_context(atomic_write(reasons_file)).write
                tally.notes["bad"] = reasons[0]
            if reasons:
                write_bad(bad)
                write_reasons("\n".join([*reasons, ""]).encode("utf-8", "backslashreplace"))
            tally.add(part)
        receipt.withdraw()
    if not tally.bad:
        for stale in (bad_file, reasons_file):
            stale.unlink(missing_ok=True)
    tally.notes |= reader.advice()
    if tally.documents:
        tally.notes["text" if type(reader.format) is TextLines else "records"] = shard.label
    receipt.write(asdict(tally))
    return tally


def _scoring(job: Job) -> object:
    return job.version, job.digest, job.reading


def _scores_receipt(job: Job, shard: Shard) -> Receipt:
    files = [job.folder.state(shard, ".scores")]
    return Receipt(job.folder, shard, ".scored", files, _scoring(job))


def _finished(job: Job, receipt: Receipt) -> Tally | None:
    if job.version != lmcore.__version__:
        raise BackendError(f"a worker has lmcore {lmcore.__version__}; install {job.version} there")
    job.folder.check_held()
    found = receipt.read()
    return replace(Tally(**found[0]), reused_files=int(found[1])) if found else None


class _Reader:
    """One pass over a shard."""

    def __init__(self, job: Job, shard: Shard, threads: int) -> None:
        self._job, self._shard, self._threads = job, shard, threads
        self._check_unchanged()
        self.format = open_format(shard, job.reading, job.writing.score_field)
        self._lm = job.model()
        self._advice = Advice(self._lm.vocab)

    def map(self, work: Callable[[int, Documents], _Result]) -> Iterator[_Result]:
        """Call `work` with each chunk's first record's number and its documents."""

        def parse_and_work(item: tuple[int, int, Any]) -> _Result:
            first, count, chunk = item
            documents = self.format.parse(count, chunk)
            if documents.faults and not self._job.writing.skip_bad:
                reason = self._reasons(first, documents)[0]
                raise FormatError(f"{reason} (--on-error skip sets such records aside)")
            return work(first, documents)

        return ordered_map(parse_and_work, self._chunks(), self._threads)

    def score(self, documents: Documents) -> tuple[Array, Tally]:
        return perplexities(self._lm, self._job.reading.preparation, self._advice, documents)

    def sift(self, first: int, documents: Documents) -> tuple[Tally, Any, Any, list[str]]:
        """A chunk's tally, its kept records, its bad ones, and their reasons."""
        writing, count = self._job.writing, len(documents.lines)
        if self._job.has_scores:
            stored = self._job.folder.state(self._shard, ".scores")
            scores, tally = np.fromfile(stored, np.float64, count, offset=8 * first), Tally()
            if len(scores) < count:
                raise self._changed()
        else:
            scores, tally = self.score(documents)
        keep = (writing.low <= scores) & (scores <= writing.high)
        tally.documents, tally.kept = int(np.count_nonzero(documents.lines)), int(keep.sum())
        tally.below, tally.bad = int((scores < writing.low).sum()), len(documents.faults)
        tally.above = tally.documents - tally.kept - tally.below
        tally.replaced = int((documents.has_score & keep).sum())
        tally.histogram = histogram_of(scores[documents.lines > 0])
        tally.kept_histogram = histogram_of(scores[keep])
        kept = self.format.select(documents, keep, None if writing.score_field is None else scores)
        is_bad = np.zeros(count, bool)
        is_bad[list(documents.faults)] = True
        bad = self.format.select(documents, is_bad, None) if documents.faults else None
        return tally, kept, bad, self._reasons(first, documents)

    def advice(self) -> dict[str, str]:
        return {kind: f"{self._shard.label}: {text}" for kind, text in self._advice.warnings()}

    def _reasons(self, first: int, documents: Documents) -> list[str]:
        return [f"{self.format.place(first + row)}: {why}" for row, why in documents.faults.items()]

    def _chunks(self) -> Iterator[tuple[int, int, Any]]:
        first, checked = 0, time.monotonic()
        for count, chunk in self.format.chunks():
            yield first, count, chunk
            first += count
            if time.monotonic() - checked > _CHECK_SECONDS:
                self._job.folder.check_held()
                checked = time.monotonic()
        self._check_unchanged()

    def _check_unchanged(self) -> None:
        try:
            status = os.stat(self._shard.path)
        except OSError as error:
            raise file_error("read", self._shard.path, error) from None
        if (status.st_size, status.st_mtime_ns) != (self._shard.size, self._shard.modified):
            raise self._changed()

    def _changed(self) -> FileError:
        return FileError(f"{self._shard.label} changed during the run; run the command again")
