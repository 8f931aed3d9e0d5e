"""Phrase extraction from the command line, and how indexing grows with the corpus.

LMCORE_REFERENCE names a folder whose phrases/ has corpus.fr.gz, corpus.en.gz, corpus.align.gz,
queries.fr and cdec's cdec_first20_unsampled.txt.gz.
"""

import os
import random
import shutil
from collections import Counter
from pathlib import Path

import pytest

import lmcore_phrases
from lmcore.text.reader import read_lines
from lmcore_bench.rivals import device_note
from lmcore_bench.timing import Row, Timed, run_process, timed
from lmcore_bench.workload import LMCORE

pytestmark = pytest.mark.usefixtures("standard")

# Query words a second of cdec's C++ extractor on the reference corpus, on one thread, writing
# its files; and the least multiple of that which is wanted. It cannot be installed beside us.
CDEC = {300: (1250, 20), 0: (255, 100)}
PARTS = ("fr", "en", "align")


@pytest.fixture(scope="module")
def folder():
    if not os.environ.get("LMCORE_REFERENCE"):
        pytest.skip("LMCORE_REFERENCE does not name the folder of reference files")
    pytest.importorskip("pydivsufsort")
    return Path(os.environ["LMCORE_REFERENCE"], "phrases").resolve()


@pytest.fixture(scope="module")
def index(folder, tmp_path_factory):
    """The reference corpus's index, once it has given cdec's pairs and alignments."""

    def without_features(lines):
        return sorted((row[1], row[2], row[4]) for row in (line.split(b" ||| ") for line in lines))

    built = lmcore_phrases.build(*(folder / f"corpus.{part}.gz" for part in PARTS))
    queries = list(read_lines(folder / "queries.fr"))[:20]
    ours = b"".join(built.grammar(queries, samples=0)).splitlines()
    theirs = read_lines(folder / "cdec_first20_unsampled.txt.gz")
    assert without_features(ours) == without_features(theirs)
    path = tmp_path_factory.mktemp("phrases") / "index"
    built.save(path)
    return path


@pytest.mark.parametrize("samples", CDEC)
@pytest.mark.parametrize("device", ["cpu", "opencl", "cuda"])
def test_extract(race, folder, index, tmp_path, device, samples):
    """The whole command, from its start to its exit."""
    queries, out = folder / "queries.fr", tmp_path / "grammars"
    note = "" if device == "cpu" else device_note(device)
    ours = lmcore_phrases.load(index, device).grammar(queries, samples=samples)
    assert b"".join(ours) == b"".join(lmcore_phrases.load(index).grammar(queries, samples=samples))
    options = "--samples", str(samples), "--device", device, "--threads", "1", "--out", out

    def extract():
        result = run_process([*LMCORE, "phrases", "extract", index, queries, *options])
        assert len(os.listdir(out)) == queries.read_bytes().count(b"\n")
        shutil.rmtree(out)
        return result

    rate, target = CDEC[samples]
    row = Row(
        f"phrases extract --device {device}",
        f"{samples} samples" if samples else "no sampling",
        amount=len(queries.read_bytes().split()),
        unit="words",
        peer="cdec",
        peer_rate=rate,
        target=target if device == "cpu" else None,
        note=note,
    )
    race(row, extract, rounds=5 if device == "cpu" else 3)


def write_copies(folder, copies, out):
    """Shuffled copies of the corpus, each with rare words of its own, as new text would have."""
    source, target, links = (list(read_lines(folder / f"corpus.{part}.gz")) for part in PARTS)
    order = [(copy, line) for copy in range(copies) for line in range(len(links))]
    random.Random(0).shuffle(order)
    paths = [out / f"{copies}.{part}" for part in PARTS]
    for path, lines in zip(paths, (source, target), strict=False):
        counts = Counter(b" ".join(lines).split())
        marked = [b" ".join(w + b"\0" * (counts[w] == 1) for w in line.split()) for line in lines]
        path.write_bytes(b"".join(marked[n].replace(b"\0", b"%d" % c) + b"\n" for c, n in order))
    paths[2].write_bytes(b"".join(links[line] + b"\n" for _, line in order))
    return paths


def test_indexing_ten_times_the_corpus(race, folder, tmp_path):
    """Time in this process, as start-up would hide the growth; memory above a one-line corpus's."""
    small, large = (write_copies(folder, copies, tmp_path) for copies in (1, 10))
    (tmp_path / "line").write_text("a ||| x ||| 0-0\n")
    out = tmp_path / "index"

    def index(paths):
        return lambda: lmcore_phrases.build(*paths, threads=1).save(out)

    index(small)()
    idle, *peaks = (
        run_process(
            [*LMCORE, "phrases", "index", *paths, "--threads", "1", "--out", out]
        ).peak_bytes
        for paths in ([tmp_path / "line"], small, large)
    )
    row = Row(
        "phrases index",
        "ten times the corpus",
        amount=len(large[0].read_bytes().split()),
        unit="words",
        peer="lmcore on the corpus, ten times over",
        note=f"memory grows {(peaks[1] - idle) / (peaks[0] - idle):.1f}-fold" if idle else "",
    )
    race(
        row,
        lambda: Timed(timed(index(large)).seconds, peaks[1]),
        lambda: Timed(10 * timed(index(small)).seconds),
        rounds=3,
    )
