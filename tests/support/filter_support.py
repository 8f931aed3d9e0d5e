"""A small crawl, and `lmcore filter` done the slow way."""

import json
import random
from pathlib import Path

import lmcore

DEMO = Path(lmcore.__file__).parent / "data"
MODEL = DEMO / "demo.arpa"


def crawl(seed, count):
    chance, lines = random.Random(seed), (DEMO / "demo.txt").read_text().splitlines()
    words = [*" ".join(lines).split(), "naïve", '"q"', "😀", "a\\b", "\t"]

    def line():
        noise = " ".join(chance.choices(words, k=chance.randint(0, 9)))
        return chance.choice([noise, chance.choice(lines)])

    return [
        {
            "id": n,
            "text": "\n".join(line() for _ in range(chance.randint(1, 4))),
            "m": {"text": [n]},
        }
        for n in range(count)
    ]


def jsonl(records):
    lines = (json.dumps(record, ensure_ascii=n % 2) + "\n" for n, record in enumerate(records))
    return "".join(lines).encode()


def parsed(content):
    return [json.loads(line) for line in content.splitlines()]


def perplexity(lm, text):
    lines = text.split("\n")
    tokens = sum(len(line.encode().split()) + 1 for line in lines)
    return 10 ** (-sum(map(lm.score, lines)) / tokens)


def shards_in(folder):
    """Every file's content but the receipts'."""
    files = (p for p in folder.rglob("*") if p.is_file() and p.parent.name != ".lmcore")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def write_shards(folder, count, records):
    folder.mkdir()
    for number in range(count):
        (folder / f"{number:02}.jsonl").write_bytes(jsonl(crawl(number, 50)) * (records // 50))
