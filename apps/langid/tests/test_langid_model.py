"""The real model, from the installed langid package."""

import csv
import importlib.util

import pytest

from lmcore_langid import Identifier
from lmcore_langid.source import load_model

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("langid"), reason="the langid extra is not installed"
)


def test_the_features_are_recovered():
    model = load_model(None)
    assert (len(model.labels), len(set(model.features))) == (97, 7480)
    assert sum(b"\n" in feature for feature in model.features) == 9
    assert {len(feature) for feature in model.features} == {1, 2, 3, 4}


def test_plain_sentences(cli):
    text = "The ferry leaves at dawn.\nDie Fähre legt im Morgengrauen ab.\n渡轮在黎明时分出发。\n"
    assert cli("langid", stdin=text).out.split()[::2] == ["en", "de", "zh"]


def test_the_answers_of_langid(reference):
    folder, identifier = reference / "langid", Identifier()
    with (folder / "langid_1.1.6_expected.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    for row in rows:
        path, line = folder / "udhr" / row["file"], int(row["line"])
        content, expected = path.read_bytes(), (row["label"], float(row["score"]))
        assert identifier.classify(content.split(b"\n")[line - 1] if line else content) == expected
        assert line or identifier.classify_file(path) == expected
