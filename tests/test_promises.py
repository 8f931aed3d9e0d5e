"""A program written against a release keeps working. Each backend tests its own saved files."""

import json
import pickle
from pathlib import Path

import pytest

from public_surface import surface

RELEASES = sorted((Path(__file__).parent / "data").glob("surface-*.json"))
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"

# Changes that no program or command line can tell from the original.
HARMLESS = {
    "$ lmcore filter --min: default was 0.0, and is -inf",  # no perplexity is below 0
    "$ lmcore filter --score-field: default was 'perplexity', and is None",  # unless --against
    # It is now an intrinsic, which kernels call in the same way.
    "lmcore.kernel.ops.tail: parameters was "
    "[['array', 'POSITIONAL_OR_KEYWORD'], ['index', 'POSITIONAL_OR_KEYWORD']], and is None",
}


def takes_every_call(old, new):
    """The old parameters keep their places, names and defaults, and no new one is required."""
    by_place = [p for p in old if p[1] in POSITIONAL]
    by_name = {p[0]: p for p in new}
    if [p[0] for p in by_place] != [p[0] for p in new if p[1] in POSITIONAL][: len(by_place)]:
        return False
    for name, kind, *default in old:
        now = by_name.pop(name, None)
        if not now or now[1] not in (kind, POSITIONAL[1]) or default not in ([], now[2:]):
            return False
    return all(len(p) == 3 or p[1].startswith("VAR_") for p in by_name.values())


def takes_every_value(old, new):
    (low, high), (new_low, new_high) = old, new
    fits_low = new_low is None or (low is not None and new_low <= low)
    return fits_low and (new_high is None or (high is not None and new_high >= high))


COMPATIBLE = {
    "parameters": takes_every_call,
    "range": takes_every_value,
    "bases": lambda old, new: {*old} <= {*new},
    "choices": lambda old, new: not new or ({*old} <= {*new} and bool(old)),
    "required": lambda old, new: old or not new,
}


def breaks(released, now):
    for name, about in released.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        for fact, old in about.items():
            new = now[name].get(fact)
            if old != new and (new is None or not COMPATIBLE.get(fact, lambda *_: False)(old, new)):
                yield f"{name}: {fact} was {old}, and is {new}"
    for name, about in now.items():
        if about.get("required") and name not in released and name.rpartition(" ")[0] in released:
            yield f"{name} is new, and required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_public_is_gone_or_has_changed_its_meaning(release):
    assert {*breaks(json.loads(release.read_text()), surface())} - HARMLESS == set()


A, B = ["a", POSITIONAL[1]], ["b", POSITIONAL[1], "1"]


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ([A, B, ["c", "KEYWORD_ONLY", "None"]], True),
        ([[*A, "0"], B], True),
        ([A], False),
        ([A, ["c", POSITIONAL[1], "1"], B], False),
        ([A, ["b", POSITIONAL[1], "2"]], False),
        ([A, ["b", "KEYWORD_ONLY", "1"]], False),
        ([A, B, ["c", "KEYWORD_ONLY"]], False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, is_kept):
    assert RELEASES
    found = list(breaks({"f": {"parameters": [A, B]}}, {"f": {"parameters": new}}))
    assert (found == []) == is_kept
    assert list(breaks({"f": {}}, {})) == ["f is gone"]


def test_what_the_first_release_pickled_works():
    """The pickle also holds that release's own answers."""
    old = pickle.loads((Path(__file__).parent / "data/objects-0.1.pickle").read_bytes())
    lm = old["model"]
    assert list(old["vocabulary"]) == list(lm.vocab)
    assert lm.score_batch(old["batch"]).tolist() == old["totals"]
    assert lm.advance_batch(old["states"], [3, 4])[0].tolist() == old["advanced"]
    assert lm.perplexity(old["batch"]) == old["perplexity"]
