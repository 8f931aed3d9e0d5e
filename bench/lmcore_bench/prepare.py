"""Make whatever the benchmarks would have to wait for: python -m lmcore_bench.prepare

It makes only what is missing or out of date. A benchmark that is run alone makes what it needs.
"""

from __future__ import annotations

import os
from pathlib import Path

from lmcore_bench import data, peer, web
from lmcore_bench.rivals import configs, obstacle
from lmcore_bench.timing import run_process
from lmcore_bench.workload import LMCORE, Workload


def _build(workload: Workload, ours: list[str], theirs: list[str]) -> None:
    for config in ours:
        if not obstacle(config):
            workload.model_file(config)
    for structure in theirs if peer.has_tools() else ():
        peer.WordIds(workload, structure)


def prepare() -> None:
    run_process([*LMCORE, "compile"])
    workload = Workload.benchmark()
    _build(workload, configs(), list(peer.STRUCTURES))
    for half in data.halves():
        _build(half, ["probing"], [])
    data.history_model()
    data.in_alphabetical_order(workload)
    data.gzipped(workload)
    _build(data.character_model(), ["regex_pda:alphabet=indices"], ["probing"])
    _build(data.small_trigram(), ["regex_pda"], ["probing"])
    for size in data.LARGE_CRAWL, data.SMALL_CRAWL, data.SPLIT_CRAWL:
        data.crawl(workload, size)
    if peer.has_tools():
        for language, recipe in ("en", "cc_net"), ("ja", "cc_net"), ("en", None):
            web.crawl(language, recipe)
    if reference := os.environ.get("LMCORE_REFERENCE"):
        _build(data.other_domains(Path(reference)), [], ["probing"])
        eight_bits = ":prob_bits=8,backoff_bits=8"
        ours = ["probing", "trie", "ranked", f"trie{eight_bits}", f"ranked{eight_bits}"]
        theirs = ["probing", "trie -a 64", "trie -a 64 -q 8 -b 8"]
        _build(data.pruned_trigram(Path(reference)), ours, theirs)


if __name__ == "__main__":
    prepare()
