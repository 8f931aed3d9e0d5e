"""Where the shards are worked on: this machine's threads, or a Dask cluster."""

from __future__ import annotations

import collections
import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

from lmcore.errors import BackendError, LMError, require, shown, warn
from lmcore.model import Model, load
from lmcore.threads import thread_count
from lmcore_filter.folder import STATE, Folder
from lmcore_filter.scoring import ModelFile, model_digest
from lmcore_filter.settings import Shard
from lmcore_filter.tasks import Job, Task

Futures: TypeAlias = collections.deque[Any]  # one for each shard, in order


class Local:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    @contextlib.contextmanager
    def sharing(self, lm: Model, folder: Folder) -> Iterator[Callable[[], Model]]:
        yield lambda: lm

    @contextlib.contextmanager
    def started(self, task: Task, job: Job, shards: Sequence[Shard]) -> Iterator[Futures]:
        """Files are read side by side, and each has threads by its share of the bytes."""
        total = sum(shard.size for shard in shards) or 1
        pool = ThreadPoolExecutor(self._threads, thread_name_prefix="lmcore")
        try:
            yield collections.deque(
                pool.submit(task, job, -(-self._threads * shard.size // total) or 1, shard)
                for shard in shards
            )
        except BaseException:
            job.folder.release()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


class Cluster:
    """A task for each shard. Dask runs a lost worker's tasks again, which receipts make safe."""

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self._client, self._address, self._threads = client, address, threads

    @contextlib.contextmanager
    def sharing(self, lm: Model, folder: Folder) -> Iterator[Callable[[], Model]]:
        """A model that is in no file as it stands is saved, so that workers need only map it."""
        if origin := lm._stored.origin:
            yield ModelFile(
                origin.path, None if lm._stored.foreign else lm.backend, model_digest(lm)
            )
            return
        path = folder.path / STATE / "model.lm"
        try:
            lm.save(path)
            yield ModelFile(str(path), lm.backend, model_digest(load(path, lm.backend, lazy=True)))
        finally:
            path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def started(self, task: Task, job: Job, shards: Sequence[Shard]) -> Iterator[Futures]:
        try:
            if not self._client.nthreads():
                warn(f"the scheduler at {self._address} has no workers; waiting for one")
            work = functools.partial(task, job, self._threads)
            name = f"{task.__name__}-{job.folder.token}"
            keys = [f"{name}-{number}" for number in range(len(shards))]
            yield collections.deque(self._client.map(work, shards, key=keys))
        except LMError:
            raise
        except Exception as error:  # a worker can raise anything, and Dask has many of its own
            raise BackendError(
                f"the cluster at {self._address} failed with {type(error).__name__} "
                f"{shown(str(error), 200)}; check that the scheduler and the workers are up and "
                "have lmcore, then run the command again to resume"
            ) from None


Runner: TypeAlias = Local | Cluster


@contextlib.contextmanager
def runner_for(scheduler: str | None, threads: int | None) -> Iterator[Runner]:
    if scheduler is None:
        yield Local(thread_count(threads))
        return
    threads = thread_count(1 if threads is None else threads)
    distributed = require("distributed", "dask")
    for name in ("distributed", "distributed.client"):  # the errors that they log are raised too
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        if not scheduler.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise BackendError(
            f"cannot reach a Dask scheduler at {shown(scheduler)} ({error}); start one with "
            "`dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from None
    try:
        yield Cluster(client, scheduler, threads)
    finally:
        with contextlib.suppress(OSError):
            client.close()
