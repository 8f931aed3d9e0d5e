"""The other models and texts that benchmarks use. Each is made once, in the cache folder."""

from __future__ import annotations

import gzip
import itertools
import json
import lzma
import random
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from lmcore import Preparation
from lmcore.arpa.reader import read_arpa
from lmcore.arpa.writer import write_arpa
from lmcore.table import Ngrams
from lmcore.text import read_blocks, read_lines
from lmcore_bench.workload import Workload, bench_folder, corpus, made, trained

LARGE_CRAWL, SMALL_CRAWL, SPLIT_CRAWL = 500_000_000, 10_000_000, 27_000_000  # bytes


def _part_of_corpus(name: str, part: Callable[[list[bytes]], list[bytes]]) -> Path:
    train = corpus()[0]

    def write(out: Path) -> None:
        out.write_bytes(b"".join(line + b"\n" for line in part(list(read_lines(train)))))

    return made(bench_folder() / name, write, train)


def halves() -> list[Workload]:
    """A 5-gram of each half of the benchmark corpus."""
    texts = (
        _part_of_corpus("first-half.txt", lambda lines: lines[: len(lines) // 2]),
        _part_of_corpus("second-half.txt", lambda lines: lines[len(lines) // 2 :]),
    )
    return [Workload(trained(f"{text.stem}.arpa", text, "-o", "5"), corpus()[1]) for text in texts]


def in_alphabetical_order(workload: Workload) -> Workload:
    """The same model as SRILM lists one: by the first word's spelling, then the second's."""

    def write(out: Path) -> None:
        table = read_arpa(workload.arpa).table
        spellings = list(table.vocab)
        by_spelling = sorted(range(len(spellings)), key=spellings.__getitem__)
        ranks = np.argsort(by_spelling).astype(np.uint32)

        def ngrams() -> Iterator[Ngrams]:
            for n in range(1, len(table.counts) + 1):
                listed = table.listed(n)
                order = np.lexsort(ranks[listed.rows].T[::-1])
                for some in np.array_split(order, 1 + len(order) // 50_000):
                    yield Ngrams(*(column[some] for column in listed))

        write_arpa(out, table.vocab, table.counts, ngrams())

    return Workload(made(workload.folder / "alphabetical.arpa", write), workload.text)


def gzipped(workload: Workload) -> Workload:
    def write(out: Path) -> None:
        with workload.arpa.open("rb") as plain, gzip.open(out, "wb", compresslevel=6) as packed:
            shutil.copyfileobj(plain, packed)

    return Workload(made(workload.folder / "model.arpa.gz", write), workload.text)


def history_model() -> Path:
    """For `prune --history`."""
    return trained("witten-bell.lm", corpus()[0], "-o", "4", "--smoothing", "witten-bell")


def small_trigram() -> Workload:
    text = _part_of_corpus("train-10000.txt", lambda lines: lines[:10_000])
    return Workload(trained("trigram-10000.arpa", text, "-o", "3"), corpus()[1])


def character_model() -> Workload:
    train, test = corpus()

    def cut(out: Path) -> None:
        characters = Preparation(chars=True)
        out.write_bytes(b"".join(bytes(characters(block)) for block in read_blocks(test)))

    text = made(bench_folder() / "test-chars.txt", cut, test)
    return Workload(trained("chars.arpa", train, "-o", "5", "--chars"), text)


def _other_domains(reference: Path, name: str, token: str) -> Path:
    """Parliament, earnings calls and Genesis, in lower case and cut into tokens by a pattern."""

    def write(out: Path) -> None:
        parts = [gzip.decompress((reference / "phrases/corpus.en.gz").read_bytes())]
        for path in ("speech/calls_train.txt", "estimation/genesis.txt"):
            parts.append((reference / path).read_bytes())
        lines = [re.findall(token, line) for line in b"".join(parts).decode().lower().split("\n")]
        out.write_bytes("".join(" ".join(line) + "\n" for line in lines if line).encode())

    return made(bench_folder() / name, write)


def other_domains(reference: Path) -> Workload:
    """The benchmark model, and text that is unlike its corpus."""
    text = _other_domains(reference, "other-domains.txt", r"\w+|[^\w\s]")
    return Workload(Workload.benchmark().arpa, text)


def pruned_trigram(reference: Path) -> Workload:
    """CMU Sphinx's model of general English, and the other domains without punctuation."""
    packed = reference / "speech/en-us.arpa.xz"
    arpa = made(
        bench_folder() / "en-us.arpa",
        lambda out: out.write_bytes(lzma.decompress(packed.read_bytes())),
    )
    text = _other_domains(reference, "other-domains-spoken.txt", r"[a-z]+(?:'[a-z]+)?")
    return Workload(arpa, text)


def crawl(workload: Workload, size: int) -> Path:
    """Records of 1 to 30 lines of the held-out text, shuffled anew each time that it runs out."""

    def write(path: Path) -> None:
        chance, lines = random.Random(0), list(workload.lines)
        rounds = (chance.sample(lines, len(lines)) for _ in itertools.count())
        stream = itertools.chain.from_iterable(rounds)
        with path.open("w", encoding="utf-8") as file:
            for number in itertools.takewhile(lambda _: file.tell() < size, itertools.count()):
                text = "\n".join(itertools.islice(stream, chance.randint(1, 30)))
                meta = {"url": f"https://example.org/{number}", "tags": ["en", number % 7]}
                file.write(json.dumps({"id": number, "text": text, "meta": meta}) + "\n")

    return made(workload.folder / f"crawl-{size}.jsonl", write, workload.text)
