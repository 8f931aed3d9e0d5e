"""Damaged grammars and trees give a result or an LMError."""

import collections
import os
import random
import re
from importlib import resources

import pytest

from lmcore.errors import LMError
from lmcore_parser import Parser, evaluate
from parser_naive import nodes_of

CASES = 150 * int(os.environ.get("FUZZ_SCALE", "1"))
PIECES = b"_|_17|_1023|->|[|]|(|)|,|@|0|e-320|e5|-|nan|ROOT|ROOT_0|\xff|\x00| |\n".split(b"|")
WEIGHTS = b"0 -0.0 1 1e6 1E-38 1e-45 1e-300 5e-324".split()
# With these every tag has one, and so the lexicon is smoothed.
SIGNATURES = b". UNK [0.1]\nCC UNK [0.1]\nDT UNK [1e-87]\nIN UNK [0, 1, 0]\nPRP UNK [0.1, 0.1]\n"
SENTENCES = ["the cat saw a bird with a telescope .", "she slept", "cats", "? (", ""]


def mutated(content, rng):
    lines = content.splitlines(keepends=True)
    place, action = rng.randrange(len(content)), rng.randrange(5)
    if action == 0:
        return b"".join(rng.sample(lines, rng.randint(1, len(lines))))
    if action == 1:
        return content.replace(*rng.sample(content.split(), 2), rng.choice([1, -1]))
    if action == 2:  # still well formed, so that the parser gets it
        weights = re.findall(rb"\d\.\d+", content) or [b"0"]
        return content.replace(rng.choice(weights), rng.choice(WEIGHTS), rng.choice([1, -1]))
    return content[:place] + rng.choice(PIECES) + content[place + rng.randrange(3) :]


def berkeley_files():
    folder = resources.files("lmcore_parser") / "data"
    return {kind: (folder / f"demo.{kind}").read_bytes() for kind in ("grammar", "lexicon")}


def puck_files():
    """They have no arrows, and list some rules and words twice."""
    rules, lexicon = berkeley_files().values()
    lines = rules.replace(b" ->", b"").splitlines(keepends=True)
    lines += [line.rsplit(b" ", 1)[0] + b" 1.67E-5\n" for line in lines[::4]]
    return {
        "binary": b"".join(line for line in lines if len(line.split()) == 4),
        "unary": b"".join(line for line in lines if len(line.split()) == 3),
        "lexicon": lexicon + b"DT the [0.001]\nIN with [0.5, 0, 1E-9]\n",
    }


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::lmcore.errors.LMWarning")
@pytest.mark.parametrize("files", [berkeley_files(), puck_files()], ids=["Berkeley", "puck"])
def test_grammars(files, tmp_path):
    rng, outcomes = random.Random(0), collections.Counter()
    for _ in range(CASES):
        damaged = rng.sample(list(files), rng.choice([1, 1, 2]))
        for kind, content in files.items():
            if kind == "lexicon":
                content += rng.choice([b"", SIGNATURES])
            (tmp_path / f"g.{kind}").write_bytes(
                mutated(content, rng) if kind in damaged else content
            )
        grammars = rng.choice(
            [(tmp_path / "g", None), (tmp_path / "g", "demo"), ("demo", tmp_path / "g")]
        )
        try:
            parser = Parser(*grammars, threads=1)
        except LMError:
            outcomes["refused"] += 1
            continue
        decode = rng.choice(["viterbi", "mbr"])
        parses = parser.parse(SENTENCES, decode=decode, prune=rng.random() < 0.8)
        assert nodes_of(parses[0].tree)[1] == SENTENCES[0].split()
        outcomes[parses[0].status] += 1
    assert outcomes["no parse"] and min(outcomes["refused"], outcomes["parsed"]) > CASES // 10


def test_trees():
    rng, refused = random.Random(0), 0
    trees = b"(ROOT (S (NP-SBJ (D a) (N b))\n(VP (V c) (-NONE- *))))\n( (NP (N d)) )\n"
    for _ in range(CASES):
        try:
            assert 0 <= evaluate([trees], mutated(trees, rng).splitlines()).f1 <= 100
        except LMError:
            refused += 1
    assert 0 < refused < CASES
