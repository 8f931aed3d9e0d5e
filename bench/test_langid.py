"""Language identification beside py3langid 0.3.0, which has the same model."""

from importlib import metadata

import numpy as np
import pytest

from lmcore.text import read_lines
from lmcore_bench.timing import Row
from lmcore_langid import Identifier


def test_reference_paragraphs(standard, reference, race):
    pytest.importorskip("langid", reason="the langid extra is not installed")
    py3langid = pytest.importorskip("py3langid", reason="py3langid 0.3.0 is not installed")
    if metadata.version("py3langid") != "0.3.0":
        pytest.skip("only py3langid 0.3.0 has the same model")
    files = sorted((reference / "langid" / "udhr").iterdir())
    paragraphs = [line.decode() for file in files for line in read_lines(file)]
    identifier = Identifier(threads=1)

    def theirs():
        return [py3langid.classify(paragraph) for paragraph in paragraphs]

    found, (labels, scores) = identifier.classify_batch(paragraphs), zip(*theirs(), strict=True)
    assert found.labels == list(labels)
    np.testing.assert_allclose(found.scores, scores, rtol=1e-5, atol=1e-4)  # it adds in float32
    size = sum(len(paragraph.encode()) for paragraph in paragraphs)
    row = Row("language identification", "", size, "B", "py3langid 0.3.0", 30)
    race(row, lambda: identifier.classify_batch(paragraphs), theirs)
