"""Builds of models that are larger than the memory they may use. It runs only when named.

It needs 40 GB of disk, and half an hour.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmcore
from lmcore_bench import peer
from lmcore_bench.generated import BACKOFF_RANGE, PROB_RANGE, Generated, spelling
from lmcore_bench.timing import Reused, Row, run_process
from lmcore_bench.workload import LMCORE, bench_folder, corpus, made, trained

COPIES = 10
BOUND = "2G"
EIGHT_BITS = "ranked:prob_bits=8,backoff_bits=8"
WORDS_FOR_A_BILLION = 932_000
GB = 10**9


def tagged(text, copy):
    """Each copy of the corpus has words of its own."""
    return re.sub(rb"(?<=\S)(?=\s)", b"%c" % (ord("A") + copy), text)


@pytest.fixture(scope="module")
def large_arpa():
    def write(path):
        text = corpus()[0].read_bytes()
        with path.open("wb") as file:
            file.writelines(tagged(text, copy) for copy in range(COPIES))

    text = made(bench_folder() / "ten-copies.txt", write)
    return trained("ten-copies.arpa", text, "-o", "5", "--memory", "8G")


@pytest.fixture(scope="module")
def kenlm(large_arpa, tmp_path_factory):
    """KenLM's build, and the file that it leaves."""
    out = tmp_path_factory.mktemp("kenlm") / "trie"
    command = [peer.tool("build_binary"), "-S", BOUND, "-T", out, "trie", large_arpa, out]
    yield Reused(lambda: run_process(command)), out
    out.unlink(missing_ok=True)


@pytest.mark.parametrize("config", ["trie", "ranked", "probing"])
def test_ten_times_the_model(standard, config, large_arpa, kenlm, race, tmp_path):
    (their_build, theirs), ours = kenlm, tmp_path / "ours"
    command = [*LMCORE, "build", large_arpa, ours, "-b", config, "--memory", BOUND]
    row = Row(f"184 M n-grams, --memory {BOUND}", config, peer=f"build_binary -S {BOUND} trie")
    row.target = None if config == "probing" else 1
    race(row, lambda: run_process(command), their_build.replay(), rounds=1)
    size = ours.stat().st_size
    row.note = f"a file of {size / GB:.2f} GB"
    row.limit("peak GB", row.peak_bytes / GB, 2 + (size / GB if config == "probing" else 0))

    held_out = b"".join(corpus()[1].read_bytes().splitlines(keepends=True)[:2000])
    lines = b"".join(tagged(held_out, copy) for copy in range(COPIES)).splitlines()
    their_model, scores = peer.module().Model(str(theirs)), lmcore.load(ours).token_scores(lines)
    expected = [token[:2] for line in lines for token in their_model.full_scores(line)]
    assert list(zip(scores.log10.tolist(), scores.matched.tolist(), strict=True)) == expected
    ours.unlink()


def test_a_billion_ngrams(standard, race, tmp_path):
    if shutil.disk_usage(tmp_path).free < 30 * GB:
        pytest.skip("it needs 30 GB of disk")
    model, ours = Generated(WORDS_FOR_A_BILLION), tmp_path / "ours"
    generate = [sys.executable, "-m", "lmcore_bench.generated", str(model.words)]

    def build():
        with subprocess.Popen(
            generate, stdout=subprocess.PIPE, cwd=Path(__file__).parent
        ) as source:
            pipe = Path(f"/dev/fd/{source.stdout.fileno()}")
            return run_process(
                [*LMCORE, "build", "-", ours, "-b", EIGHT_BITS, "--memory", "7G"], pipe
            )

    row = race(Row("a billion n-grams from a pipe, --memory 7G", EIGHT_BITS), build, rounds=1)
    row.note = f"a file of {ours.stat().st_size / GB:.2f} GB; the generator shares the cores"
    row.limit("peak GB", row.peak_bytes / GB, 8)

    lm, chance = lmcore.load(ours), np.random.default_rng(1)
    assert list(lm.counts) == model.counts and sum(lm.counts) >= GB
    sentences = [model.sentence(chance, 20) for _ in range(2000)]
    scores = lm.token_scores([" ".join(map(spelling, each)) for each in sentences], False, False)
    expected = [model.score(each[:end]) for each in sentences for end in range(1, len(each) + 1)]
    log10, matched = np.array(expected).T
    assert (scores.matched == matched).all() and set(matched) == {1, 2, 3, 4, 5}
    half_a_bin_each = (PROB_RANGE + 3 * BACKOFF_RANGE) / 250 / 2
    assert np.abs(scores.log10 - log10).max() < 1.2 * half_a_bin_each
    ours.unlink()
