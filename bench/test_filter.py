"""`lmcore filter` against Python loops of `json.loads`, SentencePiece and KenLM."""

import itertools
import json
import shutil
import sys

import pytest

from lmcore_bench import peer, web
from lmcore_bench.data import LARGE_CRAWL, SMALL_CRAWL, SPLIT_CRAWL, crawl
from lmcore_bench.timing import Row, Timed, run_process
from lmcore_bench.workload import LMCORE
from recipes_naive import NORMALISERS

SMALL_FILES = 2000

# Filters one document, which starts everything up; then that document, and then the input, timed.
AFTER_START_UP = """
import gc, sys, time
from lmcore.cli.main import run

def seconds(source, out):
    start = time.perf_counter()
    assert run(["filter", model, source, "--out", out, "--threads", "1", *options]) == 0
    return time.perf_counter() - start

gc.set_threshold(200_000)  # as the command does
model, one, source, out, *options = sys.argv[1:]
seconds(one, f"{out}/first")
loading = seconds(one, f"{out}/second")
print(seconds(source, f"{out}/kept") - loading)
"""


def python_loop(model, path):
    """It only scores: it writes no records, and its model is loaded already."""
    scores = []
    with path.open(encoding="utf-8") as file:
        for record in file:
            total = tokens = 0
            for line in json.loads(record)["text"].split("\n"):
                total += model.score(line)
                tokens += len(line.split()) + 1
            scores.append(10 ** (-total / tokens))
    return scores


def test_filter_json_lines(race, workload, standard, tmp_path):
    model, theirs = workload.model_file("probing"), peer.python_model(workload)
    small, large = crawl(workload, SMALL_CRAWL), crawl(workload, LARGE_CRAWL)

    def ours(path=large):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        command = "filter", model, path, "--out", tmp_path / "out", "--threads", "1"
        return run_process([*LMCORE, *command])

    ours(small)
    small_peak = ours(small).peak_bytes
    with (tmp_path / "out" / small.name).open() as file:
        scores = [json.loads(record)["perplexity"] for record in file]
    assert scores == pytest.approx(python_loop(theirs, small), rel=1e-4)
    row = Row("filter", f"{LARGE_CRAWL / 1e6:.0f} MB", LARGE_CRAWL, "B", "json and kenlm", 3)
    if small_peak:
        row.note = f"{SMALL_CRAWL / 1e6:.0f} MB of input peaks at {small_peak / 1e9:.2f} GB"
    race(row, ours, lambda: python_loop(theirs, large), rounds=1)
    shutil.rmtree(tmp_path / "out")


def after_start_up(model, source, folder, *options):
    """The command's time beyond its time for one document, in a process whose caches are new."""
    out, one = folder / "out", folder / "one.jsonl"
    shutil.rmtree(out, ignore_errors=True)
    one.write_text('{"text": "One."}\n')
    done = run_process([sys.executable, "-c", AFTER_START_UP, model, one, source, out, *options])
    return Timed(float(done.output.split()[-1]), done.peak_bytes)


@pytest.mark.parametrize(
    ("language", "recipe", "target"),
    [("en", "cc_net", 10), ("ja", "cc_net", 3), ("en", None, 5)],
    ids=["cc_net-en", "cc_net-ja", "sentencepiece"],
)
def test_filter_pieces(race, standard, tmp_path, language, recipe, target):
    data = web.crawl(language, recipe)
    theirs = web.python_loop(data, NORMALISERS.get(recipe))
    options = "--sentencepiece", data.pieces, *(("--recipe", recipe) if recipe else ())

    def ours():
        return after_start_up(data.model, data.documents, tmp_path, *options)

    ours()
    with (tmp_path / "out/kept" / data.documents.name).open(encoding="utf-8") as file:
        scores = [json.loads(record)["perplexity"] for record in file]
    if recipe:
        assert scores == theirs()
    else:  # to the six decimals that are written
        assert scores == pytest.approx(web.exact_perplexities(data), rel=1e-12, abs=5.1e-7)
    command = "filter", data.model, data.documents, *options, "--out", tmp_path / "whole"
    whole = run_process([*LMCORE, *command, "--threads", "1"]).seconds
    work = f"filter --recipe {recipe}" if recipe else "filter --sentencepiece"
    row = Row(work, {"en": "English", "ja": "Japanese"}[language], target=target)
    row.amount, row.unit = data.documents.stat().st_size, "B"
    row.peer = "json, SentencePiece and kenlm"
    row.note = f"{row.amount / 1e6:.0f} MB take {whole:.2f} s with start-up"
    race(row, ours, theirs, rounds=3)


def test_filter_small_files(race, workload, standard, tmp_path):
    model, large = workload.model_file("probing"), crawl(workload, SPLIT_CRAWL)
    records, small = large.read_bytes().splitlines(keepends=True), tmp_path / "small"
    small.mkdir()
    edges = (len(records) * number // SMALL_FILES for number in range(SMALL_FILES + 1))
    for number, (first, last) in enumerate(itertools.pairwise(edges)):
        (small / f"{number:04}.jsonl").write_bytes(b"".join(records[first:last]))
    folders = (tmp_path / f"run-{number}" for number in itertools.count())

    def filtered(source):
        """Nothing is deleted between rounds: the file system would still be at that work."""
        folder = next(folders)
        folder.mkdir()
        return after_start_up(model, source, folder)

    filtered(small), filtered(large)
    parts, whole = (sorted(tmp_path.glob(f"run-{n}/out/kept/*.jsonl")) for n in (0, 1))
    assert b"".join(part.read_bytes() for part in parts) == whole[0].read_bytes()
    subject = f"{SPLIT_CRAWL / 1e6:.0f} MB in {SMALL_FILES:,} files"
    row = Row("filter", subject, SPLIT_CRAWL, "B", "lmcore, on one file", target=0.334)
    race(row, lambda: filtered(small), lambda: filtered(large))
    shutil.rmtree(tmp_path)
