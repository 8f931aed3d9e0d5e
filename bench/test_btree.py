"""The B-trie paper's sweeps of node size, batch size and order, with and without copies.

They run on each runtime that has a device. The peer is probing on one thread, on the same
batches, and every score is first compared with its own. test_word_ids.py has the race with KenLM.
"""

import functools
import itertools

import numpy as np
import pytest

import lmcore
from lmcore import stored
from lmcore.config import parse_config
from lmcore.spec import BREAK
from lmcore.table import Links, table_from_links
from lmcore_bench.rivals import device_note, runnable
from lmcore_bench.timing import Row

MOST_BATCHES = 200  # of one size, in a round
KERNELS = "cooperative", "serial"

runtimes = pytest.mark.parametrize("runtime", ["opencl", "cuda"])
copies = pytest.mark.parametrize("copies", [True, False], ids=["copies", "no copies"])


class Models:
    """The workload's model at each order and node size."""

    def __init__(self, workload):
        self._workload = workload
        self.probing = workload.load("probing")
        self.batch = self.probing.encode(workload.lines)
        self._whole = self.probing.query.table()
        self.table = functools.lru_cache(1)(self._table)
        self.load = functools.lru_cache(2)(self._load)

    def _table(self, order):
        if order == self._whole.order:
            return self._whole
        levels = self._whole.levels[:order]
        links = (Links(level.word, level.suffix, level.prob, level.backoff) for level in levels)
        return table_from_links(self._whole.vocab, links)

    def _load(self, config, order):
        if order == self.probing.order and ":k=" not in config:
            return self._workload.load(config)
        return lmcore.Model(stored.build(self.table(order), parse_config(config)), threads=1)

    def batches(self, size):
        """The text's first sentences, in batches of about `size` words."""
        ids, offsets = self.batch.ids, self.batch.offsets
        cuts = np.unique(np.searchsorted(offsets, np.arange(0, len(ids), size)[: MOST_BATCHES + 1]))
        cuts = [*cuts, len(self.batch)] if len(cuts) < 2 else cuts
        return [
            lmcore.Batch(ids[offsets[a] : offsets[b]], offsets[a : b + 1] - offsets[a])
            for a, b in itertools.pairwise(cuts)
        ]


@pytest.fixture(scope="module")
def models(workload):
    return Models(workload)


def single_leaves(table, k):
    """The share of each order's B-trees that are one leaf."""
    shares = []
    for n in range(1, table.order):
        sizes = np.diff(table.child_starts(n))
        shares.append(np.count_nonzero((sizes > 0) & (sizes < k)) / max(np.count_nonzero(sizes), 1))
    return ", ".join(f"{share:.1%}" for share in shares)


def kernels_alone(lm, batches, expected):
    """A contestant whose tokens are already on the device, and whose scores stay there."""
    scorer, vocab = lm.query.on_device(), lm.vocab
    device, queue = scorer.device, scorer.device.queue()
    before = [BREAK] if vocab.bos is None else [BREAK, vocab.bos]
    launches = []
    for batch, scores in zip(batches, expected, strict=True):
        sentences = np.split(batch.ids, batch.offsets[1:-1])
        stream = np.concatenate([part for s in sentences for part in (before, s, [vocab.eos])])
        results = [device.empty(len(stream), dtype) for dtype in (np.float32, np.uint8)]
        launches.append((device.upload(stream.astype(np.uint32)), len(stream), *results))
        scorer.launch(queue, *launches[-1])
        markers = np.flatnonzero(stream == BREAK)[:, None] + np.arange(len(before))
        assert np.array_equal(np.delete(queue.read(results[0]), markers), scores)

    def run():
        for launch in launches:
            scorer.launch(queue, *launch)
            queue.finish()

    return run


def title(config):
    return f"{config.partition(':')[0]}, {device_note(config)}"


def sweep(race, models, subject, config, copies, order=None, size=None):
    order = order or models.probing.order
    lm, peer = models.load(config, order), models.load("probing", order)
    batches = models.batches(size) if size else [models.batch]
    expected = [peer.token_scores(batch).log10 for batch in batches]
    row = Row(title(config), subject, sum(map(len, expected)), peer="lmcore's probing")
    row.column = "With copies" if copies else "Without"
    if ":k=" in config:
        leaves = single_leaves(models.table(order), parse_config(config).options["k"])
        row.note = f"{lm.nbytes / sum(lm.counts):.1f} bytes an n-gram; single leaves: {leaves}"

    def scoring(model):
        return lambda: [model.score_batch(batch) for batch in batches]

    for batch, scores in zip(batches, expected, strict=True) if copies else ():
        assert np.array_equal(lm.token_scores(batch).log10, scores)
    race(row, scoring(lm) if copies else kernels_alone(lm, batches, expected), scoring(peer))


@copies
@pytest.mark.parametrize("k", [5, 15, 31, 33, 59])
@runtimes
def test_node_size(runtime, k, copies, race, request):
    config = runnable(f"btree_gpu_{runtime}:k={k}")
    sweep(race, request.getfixturevalue("models"), f"k={k}", config, copies)


@copies
@pytest.mark.parametrize("size", [100, 1_000, 10_000, 100_000, 1_000_000])
@runtimes
def test_batch_size(runtime, size, copies, race, request):
    config, subject = runnable(f"btree_gpu_{runtime}"), f"batches of {size:,} words"
    sweep(race, request.getfixturevalue("models"), subject, config, copies, size=size)


@copies
@pytest.mark.parametrize("fewer", [2, 1])
@runtimes
def test_order(runtime, fewer, copies, race, request):
    config, models = runnable(f"btree_gpu_{runtime}"), request.getfixturevalue("models")
    if (order := models.probing.order - fewer) < 1:
        pytest.skip("the model has too few orders")
    sweep(race, models, f"order {order}", config, copies, order)


@runtimes
def test_which_kernel_is_faster(runtime, race, request):
    configs = [runnable(f"btree_gpu_{runtime}:kernel={name}") for name in KERNELS]
    models = request.getfixturevalue("models")
    expected = models.probing.token_scores(models.batch).log10
    loaded = [models.load(config, models.probing.order) for config in configs]
    row = Row(title(configs[0]), f"kernel={KERNELS[0]}", len(expected), column="Without")
    row.peer = f"kernel={KERNELS[1]}"
    race(row, *(kernels_alone(lm, [models.batch], [expected]) for lm in loaded))


def test_resident_ids(race, request):
    config, models = runnable("btree_gpu_cuda"), request.getfixturevalue("models")
    cupy, host = pytest.importorskip("cupy"), models.batch
    lm = models.load(config, models.probing.order)
    batch = lmcore.Batch(cupy.asarray(host.ids), cupy.asarray(host.offsets))
    assert np.array_equal(lm.score_batch(batch).get(), models.probing.score_batch(host))
    row = Row(title(config), "ids on the device", len(host.ids) + len(host), column="Without")
    row.peer = "lmcore's probing"
    race(row, lambda: lm.score_batch(batch), lambda: models.probing.score_batch(host))
