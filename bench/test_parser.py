"""The parser on the reference grammars: its speed and F1, and what each part gains.

LMCORE_REFERENCE names a folder whose parser/ has the grammars sm4 and sm1, dev.txt and dev.trees.
"""

import dataclasses
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from lmcore.arrays import aligned_zeros
from lmcore.kernel import Kernels
from lmcore_bench.rivals import device_note
from lmcore_bench.timing import Row, Timed, timed
from lmcore_parser import Parser, compiled, evaluate
from lmcore_parser.batch import first_scales, plan_of
from lmcore_parser.cpu import CpuPasses, fine_kernels
from lmcore_parser.layout import LANES, VITERBI, FineWork
from lmcore_parser.tables import Fine

pytestmark = pytest.mark.usefixtures("standard")

paper_kernels = Kernels("parser_cluster_kernels")

BERKELEY_RATE = 16.5  # sentences a second on one thread; it cannot be installed beside us
BERKELEY_F1 = {"viterbi": 77.74, "mbr": 80.25}


class Dev:
    def __init__(self, folder):
        self.grammars = folder / "sm4", folder / "sm1"
        self.lines = (folder / "dev.txt").read_bytes().splitlines()
        self.gold = (folder / "dev.trees").read_bytes().splitlines()
        self.parser = Parser(*self.grammars, threads=1)
        self.engine = self.parser._engine
        self.sentences = sorted((line.split() for line in self.lines), key=len, reverse=True)

    def f1(self, parses):
        return evaluate(self.gold, [parse.tree for parse in parses]).f1

    def row(self, work, subject, **more):
        return Row(work, subject, len(self.lines), "sentences", **more)

    def coarse_masks(self, passes, batch):
        grammar, tables = self.engine.coarse
        return passes.coarse(tables, batch, batch.words_in(grammar), 9, self.engine.fine.keep_words)


@pytest.fixture(scope="module")
def dev():
    if not os.environ.get("LMCORE_REFERENCE"):
        pytest.skip("LMCORE_REFERENCE does not name the folder of reference files")
    return Dev(Path(os.environ["LMCORE_REFERENCE"], "parser"))


@pytest.mark.parametrize(("decode", "target"), [("viterbi", 10), ("mbr", 5)])
def test_beside_the_berkeley_parser(race, dev, decode, target):
    f1 = dev.f1(dev.parser.parse(dev.lines, decode=decode))
    assert f1 > BERKELEY_F1[decode] - 0.3
    peer = {"peer": "Berkeley Parser", "peer_rate": BERKELEY_RATE, "target": target}
    row = dev.row("parse", decode, note=f"F1 {f1:.2f}", **peer)
    race(row, lambda: dev.parser.parse(dev.lines, decode=decode))


@pytest.mark.parametrize(("decode", "target"), [("viterbi", 2), ("mbr", 4)])
def test_pruning(race, dev, decode, target):
    """One round, as it is slow and its margin is wide."""
    parses = {}

    def parse(prune):
        parses[prune] = dev.parser.parse(dev.lines, decode=decode, prune=prune)

    for prune in True, False:
        dev.parser.parse(dev.lines[:1], decode=decode, prune=prune)
    row = dev.row("pruned parsing", decode, peer="lmcore, with --no-prune", target=target)
    race(row, lambda: parse(True), lambda: parse(False), rounds=1)
    pruned, unpruned = dev.f1(parses[True]), dev.f1(parses[False])
    row.note = f"F1 {pruned:.2f} against {unpruned:.2f}"
    assert pruned > unpruned - 0.3


@pytest.mark.parametrize("runtime", ["opencl", "cuda"])
def test_device(race, dev, runtime):
    note = device_note(runtime)
    parser = Parser(*dev.grammars, device=runtime)
    assert parser.parse(dev.lines) == dev.parser.parse(dev.lines)
    row = dev.row(f"parse --device {runtime}", "viterbi", peer="lmcore, on one thread", note=note)
    race(row, lambda: parser.parse(dev.lines), lambda: dev.parser.parse(dev.lines), rounds=1)


def test_coarse_rules_compiled_or_in_tables(race, dev):
    batches, walking = list(dev.engine.batches(dev.sentences, prune=True)), CpuPasses()
    walking.compiled = compiled.CompiledRules(dev.engine.coarse[1], chosen=[])

    def masks(passes):
        return [dev.coarse_masks(passes, batch).keep.tobytes() for batch in batches]

    assert masks(dev.engine.passes) == masks(walking)
    row = dev.row("the coarse pass", "compiled rules", peer="lmcore, walking tables")
    race(row, lambda: masks(dev.engine.passes), lambda: masks(walking))


def compiled_cluster(fine, label):
    """A function of a chart that runs the paper's kernel."""
    grammar, count = fine.grammar, len(fine.grammar.label_of)
    symbols, weights = grammar.binary.where(grammar.label_of[grammar.binary.symbols[:, 0]] == label)
    offsets = LANES * (symbols - [grammar.first_symbols[label], 0, 0])
    source = compiled.function("cluster", [(*rule, n) for n, rule in enumerate(offsets.tolist())])
    engine = compiled.load_assembly([source.encode()], lambda: source)
    logs, firsts = np.log(weights).astype(np.float32), grammar.first_symbols.astype(np.int32)
    scratch = aligned_zeros(LANES * (2 * count + LANES), np.float32)
    scratch[:] = -np.inf
    rest = firsts, count, scratch, np.empty(LANES, np.int64)

    def run(chart):
        address = engine.get_function_address("cluster")
        paper_kernels.compiled_pass(chart, logs, address, *rest)

    return run


def tabled_clusters(fine):
    """The same through the parser's own kernel, with a unary step that is only the identity."""
    unary = fine.grammar.unary
    identities = unary.where(unary.symbols[:, 0] == unary.symbols[:, 1])
    tables = Fine(dataclasses.replace(fine.grammar, unary=identities)).logs
    work = FineWork.allocate(tables.most_blocks)
    return lambda chart: fine_kernels.fine_pass(chart.replaced(grammar=tables), work)


def keep_one_cluster(plan, tile):
    ours = (plan.item_tiles == tile) & (plan.item_j - plan.item_i > 1)
    plan.queue_starts[:] = np.append(0, np.cumsum(ours))[plan.queue_starts]
    for column in plan.item_sentences, plan.item_i, plan.item_j, plan.item_tiles:
        column[: ours.sum()] = column[ours]


@pytest.mark.parametrize("label", ["@NP", "NP", "VP", "PP", "S"])
def test_fine_rules_compiled_or_in_tables(race, dev, label):
    """On one cluster's real queues, in charts that the other clusters have filled."""
    fine, passes = dev.engine.fine, dev.engine.passes
    tile, charts = fine.grammar.labels.index(label.encode()), []
    assert fine.tiles == len(fine.grammar.labels)
    for batch in dev.engine.batches(dev.sentences, prune=True):
        masks = dev.coarse_masks(passes, batch)
        plan = plan_of(batch, batch.words_in(fine.grammar), fine, masks.keep, VITERBI)
        charts.append(passes.fine(fine.logs, plan, first_scales(plan, fine, None)))
        keep_one_cluster(plan, tile)

    def turn(run, exact=False):
        seconds = 0
        for chart in charts:
            values = aligned_zeros(len(chart.values), np.float32)
            values[:] = chart.values
            seconds += timed(partial(run, chart.replaced(values=values))).seconds
            assert not exact or np.array_equal(values, chart.values)
        return Timed(seconds)

    paper, ours = compiled_cluster(fine, tile), tabled_clusters(fine)
    turn(paper, exact=True)
    row = dev.row("The fine pass, by cluster", "walking tables", column=label)
    row.peer = "compiled rules"
    race(row, lambda: turn(ours), lambda: turn(paper))
