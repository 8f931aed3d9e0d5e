"""Damaged piece models, and any bytes as text."""

import collections
import math
import os
import random
import warnings

import numpy as np
import pytest

from lmcore.errors import FormatError, LMWarning
from lmcore.text.pieces.model import PieceModel
from lmcore.text.pieces.model_file import read_model_file
from lmcore.text.preparation import Preparation
from lmcore.text.recipes import RECIPES

pytest.importorskip("sentencepiece")
from piece_models import (
    ODDITIES,
    SYMBOLS,
    block_of,
    corpus,
    field,
    library_cut,
    odd_lines,
    trained,
    written,
)

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
SCORES = [0.0, -0.0, 1.0, -3.0, 1e-45, 1e5, -1e5, 1e19, -1e19, -3e38, math.inf, math.nan]


@pytest.fixture(scope="module", params=["unigram", "bpe"])
def pieces(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("pieces") / "m"
    return trained(path, corpus(0, 100), model_type=request.param, user_defined_symbols=SYMBOLS)


def test_a_damaged_model_is_refused_or_cuts_as_in_the_library(pieces, tmp_path):
    content, chance, path = pieces.read_bytes(), random.Random(0), tmp_path / "damaged.model"
    lines, turns, refused = odd_lines(4, 20), 30 * SCALE, 0
    for turn in range(turns):
        damaged = bytearray(content)
        for _ in range(1 if turn % 2 else 3):  # the pieces come first, and then the rules
            damaged[chance.randrange(3000 if turn % 2 else len(content))] = chance.randrange(256)
        path.write_bytes(damaged)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LMWarning)
            try:
                found = Preparation(sentencepiece=path)(block_of(lines))
            except FormatError:
                refused += 1
                continue
        assert bytes(found) == block_of(library_cut(path, lines))
    assert 0 < refused < turns


def edited(file, chance):
    """The model as a well-formed protocol buffer, with a few wrong values."""
    rows = [
        list(row)
        for row in zip(file.pieces, file.scores.tolist(), file.kinds.tolist(), strict=True)
    ]
    trainer, normaliser = {3: file.algorithm}, {}
    units, replacements = bytearray(file.rule_units), bytearray(file.replacements)
    for action in chance.choices(range(8), k=chance.randint(1, 4)):
        row = chance.choice(rows)
        if action == 0:
            parts = [chance.choice(ODDITIES).encode(), chance.choice(file.pieces), b"", b"a" * 300]
            row[0] = b"".join(chance.choices(parts, k=2))
        elif action == 1:
            row[1] = chance.choice(SCORES)
        elif action == 2:
            row[2] = chance.randrange(8)
        elif action == 3:
            rows = rows[:3] + chance.sample(rows[3:], chance.randint(0, len(rows) - 3))
        elif action == 4:
            trainer |= chance.choice([{3: chance.randrange(6)}, {24: 1}, {35: 1}])
        elif action == 5:
            normaliser[chance.choice([3, 4, 5])] = 0
        elif action == 6:  # every search of the rules starts among the first 256 units
            for _ in range(chance.choice([1, 10])):
                units[chance.randrange(chance.choice([1024, len(units)]))] = chance.randrange(256)
        else:
            replacements[chance.randrange(min(300, len(replacements)))] = chance.choice(b"\0\n a")
    normaliser[2] = len(units).to_bytes(4, "little") + units + replacements
    messages = [(1, dict(enumerate(row, 1))) for row in rows] + [(2, trainer), (3, normaliser)]
    return b"".join(
        field(key, b"".join(field(*item) for item in message.items())) for key, message in messages
    )


def test_a_model_with_wrong_values_is_refused_or_cuts_as_in_the_library(pieces, tmp_path):
    file, chance, path = read_model_file(pieces.read_bytes()), random.Random(0), tmp_path / "m"
    lines, turns, outcomes = odd_lines(6, 20), 30 * SCALE, collections.Counter()
    for _ in range(turns):
        path.write_bytes(content := edited(file, chance))
        try:
            model = PieceModel(content)
            found = model.spelled(block_of(lines))
        except FormatError:
            outcomes["refused"] += 1
            continue
        expected = [line.replace("\n", " ") for line in library_cut(path, lines)]
        assert bytes(found) == block_of(expected)
        outcomes["library" if model.slow_because else "kernels"] += 1
    assert outcomes["refused"] and outcomes["library"] and outcomes["kernels"] > turns // 4


@pytest.mark.parametrize("kind", [0, 7, 66])
def test_a_piece_of_an_unknown_kind_is_an_ordinary_one(kind, tmp_path):
    path = written(tmp_path / "m", {"▁": -1, "a": -2, "b": -2, "ab": -1}, {"ab": kind})
    assert library_cut(path, ["ab"]) == ["▁ ab"]
    assert bytes(PieceModel(path.read_bytes()).spelled(b"ab\n")).decode() == "▁ ab\n"


def test_a_rule_that_writes_half_a_character_is_refused(pieces):
    content = pieces.read_bytes()
    replacements = read_model_file(content).replacements
    assert b"\0a\0a" in replacements
    with pytest.raises(FormatError, match="a rule is not UTF-8"):
        PieceModel(content.replace(replacements, replacements.replace(b"\0a\0a", "é\0a".encode())))


def test_a_rule_that_replaces_half_a_character(tmp_path):
    units = np.full(1024, 1 << 31, "<u4")  # the root's children are from 256, and 0xC3's from 512
    units[0], node = 256 << 10, 256 ^ 0xC3
    units[node] = ((node ^ 512) << 10) | 0x100 | 0xC3
    rules = units.nbytes.to_bytes(4, "little") + units.tobytes() + b"x\0"
    path = written(tmp_path / "m", {"▁": -1, "x": -2}, normaliser={2: rules})
    model = PieceModel(path.read_bytes())
    assert library_cut(path, ["é"]) == ["▁ x \ufffd"] and not model.slow_because
    assert bytes(model.spelled("é\n".encode())).decode() == "▁ x \ufffd\n"


@pytest.mark.parametrize("recipe", [None, *RECIPES])
def test_any_bytes_are_cut_as_python_would_replace_them(pieces, recipe):
    chance, text = random.Random(0), block_of(odd_lines(5, 50))
    for _ in range(30 * SCALE):
        start = chance.randrange(len(text))
        block = bytearray(text[start : start + chance.randrange(200)])
        for _ in range(chance.randrange(4)):
            block.insert(chance.randint(0, len(block)), chance.randrange(256))
        block = bytes(block) + b"\n"
        lines = bytes(Preparation(recipe=recipe)(block)).decode("utf-8", "replace").split("\n")
        found = Preparation(recipe=recipe, sentencepiece=pieces)(block)
        assert bytes(found) == block_of(library_cut(pieces, lines[:-1]))
