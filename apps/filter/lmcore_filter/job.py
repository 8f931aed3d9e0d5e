"""A whole run: score if percentiles need it, then filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import lmcore
from lmcore import progress
from lmcore.errors import counted, shown, warn
from lmcore.model import Model
from lmcore_filter.folder import REJECTED, held
from lmcore_filter.percentiles import percentile_bounds
from lmcore_filter.runners import Runner
from lmcore_filter.scoring import check_preparation, model_digest
from lmcore_filter.settings import Reading, Shard, Writing
from lmcore_filter.tally import Tally
from lmcore_filter.tasks import Job, Task, filter_shard, score_shard


class Summary(NamedTuple):
    tally: Tally
    low: float
    high: float


def run_job(
    lm: Model,
    shards: Sequence[Shard],
    out: str,
    reading: Reading,
    writing: Writing,
    keep: tuple[Fraction, Fraction] | None,
    runner: Runner,
) -> Summary:
    check_preparation(lm, reading.preparation)
    with held(out, shards) as folder, runner.sharing(lm, folder) as model:
        job = Job(model, model_digest(lm), folder, reading, writing, lmcore.__version__)
        if keep:
            count = _total("Scoring", runner, score_shard, job, shards).documents
            with progress.task("Finding the percentiles"):
                files = [folder.state(shard, ".scores") for shard in shards]
                low, high = percentile_bounds(files, count, *keep)
            writing = replace(writing, low=max(low, writing.low), high=min(high, writing.high))
            job = replace(job, writing=writing, has_scores=True)
        tally = _total("Filtering", runner, filter_shard, job, shards)
        folder.warn_of_strays(shards)
    if first := tally.notes.pop("bad", None):
        aside = f"{counted(tally.bad, 'bad record')} set aside in {folder.path / REJECTED}"
        warn(f"{aside}; the first is {first}")
    if tally.replaced:
        warn(
            f"the old value of {shown(writing.score_field or '')} was replaced in "
            f"{counted(tally.replaced, 'record')}; to keep it, give another --score-field"
        )
    text, records = (tally.notes.pop(kind, None) for kind in ("text", "records"))
    if text and records:
        warn(
            f"{text} was filtered as plain text beside records such as those of {records}, and "
            "its lines count as documents; if it is no data, name the inputs with a glob"
        )
    for note in tally.notes.values():
        warn(note)
    return Summary(tally, writing.low, writing.high)


def _total(activity: str, runner: Runner, task: Task, job: Job, shards: Sequence[Shard]) -> Tally:
    total = Tally()
    with (
        progress.task(activity, sum(shard.size for shard in shards)) as advance,
        runner.started(task, job, shards) as futures,
    ):
        for shard in shards:
            total.add(futures.popleft().result())
            advance(shard.size)
    return total
