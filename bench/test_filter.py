"""`lmcore filter` against a Python loop of `json.loads` and `kenlm.Model.score`."""

import itertools
import json
import random
import shutil

import pytest

from lmcore_bench import peer
from lmcore_bench.timing import Row, run_process
from lmcore_bench.workload import LMCORE, made

SIZE = 500_000_000


def crawl(workload, size):
    """Records of 1 to 30 lines of the held-out text, shuffled anew each time that it runs out."""

    def write(path):
        chance, lines = random.Random(0), list(workload.lines)
        rounds = (chance.sample(lines, len(lines)) for _ in itertools.count())
        stream = itertools.chain.from_iterable(rounds)
        with path.open("w", encoding="utf-8") as file:
            for number in itertools.takewhile(lambda _: file.tell() < size, itertools.count()):
                text = "\n".join(itertools.islice(stream, chance.randint(1, 30)))
                meta = {"url": f"https://example.org/{number}", "tags": ["en", number % 7]}
                file.write(json.dumps({"id": number, "text": text, "meta": meta}) + "\n")

    text = workload.text.stat()
    return made(workload.folder / f"crawl-{size}-{text.st_size}-{text.st_mtime_ns}.jsonl", write)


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
    small, large = crawl(workload, SIZE // 50), crawl(workload, SIZE)

    def ours(path=large):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        command = "filter", model, path, "--out", tmp_path / "out", "--threads", "1"
        return run_process([*LMCORE, *command])

    ours(small)
    small_peak = ours(small).peak_bytes
    with (tmp_path / "out" / small.name).open() as file:
        scores = [json.loads(record)["perplexity"] for record in file]
    assert scores == pytest.approx(python_loop(theirs, small), rel=1e-4)
    row = Row("filter JSON Lines", "lmcore filter, one thread", SIZE, "B", "json + kenlm", target=3)
    if small_peak:
        row.note = f"peak {small_peak / 1e9:.2f} GB on a fiftieth of the input"
    race(row, ours, lambda: python_loop(theirs, large), rounds=3)
    shutil.rmtree(tmp_path / "out")
