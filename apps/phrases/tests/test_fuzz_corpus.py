"""A mutated corpus or index gives a sound grammar or an LMError."""

import contextlib
import os
import random

import pytest

import lmcore_phrases as phrases
from lmcore import LMError
from phrases_naive import columns, random_corpus, text_of

CASES = 150 * int(os.environ.get("FUZZ_SCALE", "1"))
PIECES = [b"", b" ", b"\n", b"\r", b"-", b"0", b"9", b"65535", b"\0", b"\xff", b" ||| ", b"[X] "]
LINES = columns(random_corpus(0, 6))


def mutated(rng, content):
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([*PIECES, rng.randbytes(2)])
        content = content[:at] + piece + content[at + rng.choice([0, 0, 1, 5]) :]
    return content


@pytest.mark.filterwarnings("ignore::lmcore.LMWarning")
@pytest.mark.parametrize("files", [1, 2, 3])
def test_mutated_corpora(files, tmp_path):
    rng = random.Random(files)
    joined = [" ||| ".join(row) for row in zip(*LINES[: 4 - files], strict=True)]
    contents = ["\n".join([*lines, ""]).encode() for lines in [joined, *LINES[4 - files :]]]
    paths = [tmp_path / str(number) for number in range(files)]
    built = 0
    for _ in range(CASES):
        victim = rng.choice(paths)
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(mutated(rng, content) if path == victim else content)
        with contextlib.suppress(LMError):
            index = phrases.build(*paths, threads=1)
            rules = text_of(index, paths[0], samples=3).split("\n")[:-1]
            assert all(len(rule.split("|||")) == 5 for rule in rules)
            assert len(index.lookup("f0").examples) == min(3, index.count("f0"))
            built += 1
    assert 0 < built < CASES


def test_mutated_indexes(tmp_path):
    rng, path = random.Random(0), tmp_path / "index"
    phrases.build(*LINES).save(path)
    content = path.read_bytes()
    for _ in range(CASES):
        if (damaged := mutated(rng, content)) != content:
            path.unlink()
            path.write_bytes(damaged)
            with pytest.raises(LMError):
                phrases.load(path)
