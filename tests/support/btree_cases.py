"""A model whose B-trees have every shape, and the comparison of a backend with probing on it."""

import functools
import random
import tempfile
from pathlib import Path

import numpy as np

import lmcore
from lmcore import stored
from lmcore.config import parse_config

WORDS = [f"w{n}" for n in range(1100)]
# How many n-grams share a suffix: each size up to past 2k, and trees of three and four levels.
FAMILIES = [*range(1, 70), 127, 128, 129, 254, 255, 256, 960, 961, 1090]


@functools.cache
def ngrams():
    """By order. Many trigrams lack their context, so the table has fillers too."""
    rng = random.Random(0)
    levels = [[(word,) for word in ("<unk>", "<s>", "</s>", *WORDS)]]
    for _ in range(2):
        families = zip(rng.sample(levels[-1][3:], len(FAMILIES)), FAMILIES, strict=True)
        levels.append([(w, *suffix) for suffix, size in families for w in rng.sample(WORDS, size)])
    return levels


@functools.cache
def table():
    rng = random.Random(1)
    lines = ["\\data\\", *(f"ngram {n}={len(level)}" for n, level in enumerate(ngrams(), 1))]
    for n, level in enumerate(ngrams(), 1):
        lines.append(f"\n\\{n}-grams:")
        for ngram in level:
            backoff = rng.choice([0, -rng.random(), rng.random()]) if n < 3 else ""
            lines.append(f"{-5 * rng.random()}\t{' '.join(ngram)}\t{backoff}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.arpa").write_text("\n".join([*lines, "\n\\end\\\n"]))
        return lmcore.load(Path(folder, "model.arpa"), "probing").query.table()


def model(config):
    return lmcore.Model(stored.build(table(), parse_config(config)))


def sentences(every=1):
    """Each n-gram, and a near miss of it."""
    rng = random.Random(2)
    chosen = [ngram for level in ngrams()[1:] for ngram in level][::every]
    return ["", *(" ".join([*ngram, rng.choice(WORDS), *ngram[1:]]) for ngram in chosen)]


def assert_same_scores(lm, lines, **markers):
    found, expected = (m.token_scores(lines, **markers) for m in (lm, model("probing")))
    assert set(expected.matched.tolist()) == {1, 2, 3}
    assert np.array_equal(found.log10, expected.log10)
    assert np.array_equal(found.matched, expected.matched)
