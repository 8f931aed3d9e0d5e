"""A damaged model either classifies or is refused with an LMError."""

import os
import pickle
import random

from langid_models import packed, parts
from lmcore import LMError
from lmcore_langid import Identifier


def test_mutated_models(tmp_path, monkeypatch):
    monkeypatch.setattr("lmcore_langid.source.cache_folder", lambda topic: None)
    rng, outcomes = random.Random(0), set()
    original = pickle.dumps(tuple(parts([b"a", b"ab"])), protocol=0)
    for _ in range(300 * int(os.environ.get("FUZZ_SCALE", "1"))):
        content = bytearray(original)
        # Most of the pickle is the table of moves, so its two ends get as many tries.
        place = rng.choice(
            [rng.randrange(len(content)), rng.randrange(400), -rng.randrange(3, 120)]
        )
        content[place : place + rng.randrange(3)] = rng.choices(
            b"0129-.eIFV(tlR\n", k=rng.randrange(3)
        )
        stored = bytearray(packed(content))
        if rng.random() < 0.1:
            stored[rng.randrange(len(stored))] = rng.randrange(256)
        (tmp_path / "model").write_bytes(stored)
        try:
            identifier = Identifier(tmp_path / "model")
        except LMError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
        else:
            assert identifier.classify("abab")[0] in identifier.languages
            outcomes.add("ran")
    assert outcomes == {"ran", "refused"}
