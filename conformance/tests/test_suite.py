"""The suite is itself tested: it passes a stranger's backend, and rejects subtly wrong ones."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from xml.etree import ElementTree

import numpy as np
import pytest

from lmcore.spec import BREAK, Backend, hookimpl
from lmcore.states.derived import TableStepper
from lmcore.table import TableBuilder
from lmcore_conformance import run
from lmcore_probing import plugin as probing

EXAMPLE = Path(__file__).parents[2] / "examples" / "dict_backend"


def example():
    spec = importlib.util.spec_from_file_location("example", EXAMPLE / "lmcore_dict.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


class Spoilt:
    """A right query, for a subclass to spoil."""

    def __init__(self, image, order, vocab):
        self.right = probing.lmcore_query(image, order, vocab)
        self.score, self.table = getattr(self, "score", self.right.score), self.right.table

    def stepper(self):
        return self.right.stepper()


class OneUlpOff(Spoilt):
    def score(self, tokens, log10, matched):
        self.right.score(tokens, log10, matched)
        log10[matched == 3] = np.nextafter(log10[matched == 3], np.float32(-np.inf))


class SixteenBitIds(Spoilt):
    def score(self, tokens, log10, matched):
        self.right.score(np.where(tokens == BREAK, tokens, tokens & 0xFFFF), log10, matched)


class ForgetsAtItsOwnBlocks(Spoilt):
    def score(self, tokens, log10, matched):
        for at in range(0, len(tokens), 4096):
            self.right.score(*(array[at : at + 4096] for array in (tokens, log10, matched)))


class ClampsMinusInfinity(Spoilt):
    def score(self, tokens, log10, matched):
        self.right.score(tokens, log10, matched)
        log10[np.isinf(log10)] = -99


class StopsAtOrderEight(Spoilt):
    def score(self, tokens, log10, matched):
        self.right.score(tokens, log10, matched)
        np.minimum(matched, 8, out=matched)


class StatesTooLong(Spoilt):
    def stepper(self):
        return self

    def step(self, rows, lengths, prob, matched, backoffs, kept):
        TableStepper(self.table()).step(rows, lengths, prob, matched, backoffs, kept)
        np.minimum(lengths, rows.shape[1] - 1, out=kept)


class ExportsFillers(Spoilt):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        table, builder = self.table(), TableBuilder(arguments[2])
        for n, level in enumerate(table.levels, 1):
            builder.add(
                table.rows(n), np.where(np.isnan(level.prob), -1, level.prob), level.backoff
            )
        spoilt = builder.finish(table.order)
        self.table = lambda: spoilt


def adds_backoffs_in_float64(image, order, vocab):
    query = example().DictQuery(image, order, vocab)
    exact = query.score

    def score(tokens, log10, matched):
        exact(tokens, wide := np.zeros(len(tokens)), matched)
        log10[:] = wide

    query.score = score
    return query


# Each fault, and the test that must catch it.
WRONG = {
    OneUlpOff: "test_worked_example",
    SixteenBitIds: "test_seventy_thousand_words",
    ForgetsAtItsOwnBlocks: "test_sentences_that_end_around_block_boundaries",
    ClampsMinusInfinity: "test_generated_models",
    StopsAtOrderEight: "test_every_order",
    StatesTooLong: "test_states_of_generated_models",
    ExportsFillers: "test_export_gives_back_the_listed_ngrams",
    adds_backoffs_in_float64: "test_many_ngrams",
}


def plugin_for(name, make_query, **described):
    module = ModuleType(name)
    module.lmcore_describe = hookimpl(lambda: Backend(name, "", **described))
    module.lmcore_query = hookimpl(lambda image, order, vocab: make_query(image, order, vocab))
    if isinstance(make_query, type):
        module.lmcore_build = hookimpl(lambda table: probing.lmcore_build(table, {"multiplier": 2}))
        module.lmcore_state = probing.lmcore_state
    else:
        module.lmcore_build = example().lmcore_build
    return module


def outcomes(tmp_path, configs, selection, model=None):
    """The outcome of each selected test, in a forked child: pytest does not nest."""
    report = tmp_path / "report.xml"
    if not (child := os.fork()):
        try:
            run(
                configs,
                model,
                quick=True,
                pytest_arguments=["-k", selection, f"--junitxml={report}"],
            )
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    cases = ElementTree.parse(report).iter("testcase")
    return {case.get("name"): next(iter(case), case) for case in cases}


@pytest.mark.parametrize("fault", WRONG, ids=lambda fault: fault.__name__)
def test_wrong_backends_are_rejected(fault, install_plugins, tmp_path):
    install_plugins(wrong=plugin_for("wrong", fault), right=plugin_for("right", Spoilt))
    found = outcomes(tmp_path, ["wrong", "right"], WRONG[fault])
    assert found[f"{WRONG[fault]}[right]"].tag == "testcase"
    assert found[f"{WRONG[fault]}[wrong]"].tag == "failure"
    assert "assert" in found[f"{WRONG[fault]}[wrong]"].text


def test_a_backend_that_cannot_run_skips_visibly_unless_asked_for(install_plugins, tmp_path, cli):
    install_plugins(idle=plugin_for("idle", Spoilt, obstacle=lambda options: "no power"))
    (outcome,) = outcomes(tmp_path, [], "missing_suffix and idle").values()
    assert (outcome.tag, "no power" in outcome.get("message")) == ("skipped", True)
    status, _, err = cli("conform", "-b", "idle")
    assert (status, "no power" in err) == (1, True)


def test_a_users_model(install_plugins, tmp_path, demo_arpa, cli):
    install_plugins(wrong=plugin_for("wrong", OneUlpOff))
    found = outcomes(tmp_path, ["probing", "trie:prob_bits=4", "wrong"], "user_model", demo_arpa)
    assert [outcome.tag for outcome in found.values()] == ["testcase", "testcase", "failure"]
    assert "cannot read" in cli("conform", "--model", tmp_path / "absent").err


def test_the_example_backend_installs_and_conforms(tmp_path):
    options = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path
    subprocess.run([sys.executable, "-m", "pip", "install", *options, EXAMPLE], check=True)
    done = subprocess.run(
        [sys.executable, "-m", "lmcore", "conform", "-b", "dict", "--quick"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert " passed" in done.stdout
