"""The backend as users meet it: options, commands, and files that were saved before."""

import json
from pathlib import Path

import numpy as np
import pytest

import lmcore
from lmcore_conformance.checks import check_scores, exported, walk
from lmcore_conformance.oracle import Oracle

CONFIGS = {
    "whole": "trie:chop=false",
    "chopped": "trie",
    "2-bit": "trie:prob_bits=2,backoff_bits=2",
}


def saved_model(words):
    """What the files in data/ hold. The larger has tags, fences, fillers and both kinds of code."""
    names = ["<unk>", "<s>", "</s>", *(f"w{at}" for at in range(words - 3))]
    entries = {(name,): (-1 - at / 64, -(at % 3) / 4) for at, name in enumerate(names)}
    for at, name in enumerate(names[3::3]):
        entries[name, "w1"] = -1 - at / 128, -(at % 7) / 8
        entries[name, "w1", f"w{at % 2}"] = -0.25 - at % 9 / 16, 0.0
    entries["<s>", "w0", "w2"] = -99.0, 0.0
    return Oracle(3, entries)


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.parametrize("words", [30, 260])
def test_saved_files_keep_opening(words, name):
    lm = lmcore.load(Path(__file__).parent / "data" / f"layout-1-{words}-words-{name}.lm")
    oracle, own = saved_model(words), exported(lm)
    assert lm.backend == CONFIGS[name]
    assert own.entries.keys() == oracle.entries.keys()
    error = np.abs([np.subtract(own.entries[key], oracle.entries[key]) for key in own.entries])
    assert 0 < error.max() < 0.2 if lm.lossy else error.max() == 0
    sentences = [["w0", "w2"], *([word, "w1", "w0"] for word in oracle.words[3:])]
    check_scores(lm, own, sentences)
    walk(lm, own, sentences)


@pytest.mark.parametrize("option", ["prob_bits", "backoff_bits"])
@pytest.mark.parametrize("value", ["0", "1", "25", "-8", "8.5", "many"])
def test_an_option_out_of_range_is_refused_with_the_range(option, value, cli, demo_arpa, tmp_path):
    status, _, err = cli("build", demo_arpa, tmp_path / "out", "-b", f"trie:{option}={value}")
    assert status != 0
    assert f"option {option} of backend trie must be a whole number from 2 to 24" in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("option", "changed"), [("prob_bits", 0), ("backoff_bits", 1)])
def test_each_option_quantises_its_own_values_above_unigrams(option, changed, demo_arpa):
    exact, lossy = (lmcore.load(demo_arpa, config) for config in ("trie", f"trie:{option}=2"))
    assert (exact.lossy, lossy.lossy) == (False, True)
    before, after = exported(exact).entries, exported(lossy).entries
    differing = {(len(k) > 1, at) for k in before for at in (0, 1) if before[k][at] != after[k][at]}
    assert differing == {(True, changed)}
    assert exported(lmcore.load(demo_arpa, f"trie:{option}=24")).entries == before


def test_build_converts_both_ways_and_export_omits_fillers(cli, tmp_path):
    oracle, source = saved_model(260), tmp_path / "model.arpa"
    source.write_text(oracle.arpa())
    for number, config in enumerate(["probing", "trie", "trie:chop=false", "probing"]):
        previous, source = source, tmp_path / f"{number}.lm"
        assert cli("build", previous, source, "-b", config).status == 0
        assert Oracle.from_arpa(cli("export", source, "-").out).entries == oracle.entries
    assert source.read_bytes() == (tmp_path / "0.lm").read_bytes()


def test_info_shows_bytes_by_component(cli):
    path = Path(__file__).parent / "data" / "layout-1-260-words-chopped.lm"
    info = json.loads(cli("info", path, "--json").out)
    parts = {f"2-gram {part}" for part in ("tags", "records", "fences", "pointers")}
    assert info["components"].keys() > {"word list", "1-gram values", *parts}
    assert sum(info["components"].values()) == info["bytes"] < path.stat().st_size
