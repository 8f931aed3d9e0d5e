"""The suite is itself tested: it passes a stranger's backend, and rejects subtly wrong ones."""

import ast
import importlib.util
import os
import re
import subprocess
import sys
import zlib
from pathlib import Path
from types import ModuleType
from xml.etree import ElementTree

import numpy as np
import pytest

import lmcore
from lmcore.arpa.listing import Listed
from lmcore.spec import BREAK, Backend, BaseQuery, hookimpl
from lmcore.states.derived import TableStepper
from lmcore.table import TableBuilder
from lmcore_conformance import models, run
from lmcore_conformance.checks import check_scores, exported, loaded, walk
from lmcore_probing import plugin as probing
from lmcore_regex_pda import plugin as regex_pda

EXAMPLES = Path(__file__).parents[2] / "examples"


def example():
    spec = importlib.util.spec_from_file_location(
        "example", EXAMPLES / "dict_backend/lmcore_dict.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


class Spoilt(BaseQuery):
    """A right query, for a subclass to spoil."""

    def __init__(self, image, order, vocab):
        self.right = probing.lmcore_query(image, order, vocab)
        self.table = self.right.table

    def score(self, tokens, log10, matched):
        self.right.score(tokens, log10, matched)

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
        for first in range(0, len(tokens), 4096):
            self.right.score(*(array[first : first + 4096] for array in (tokens, log10, matched)))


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


def keyed_by(hashed, *, orders=range(1, 33), only_in_states=False):
    """A backend that keeps `hashed(ngram)` in place of each n-gram of these orders.

    It is as careful as it can be otherwise: each order has a table of its own, and an n-gram is
    looked for only if its suffix was found.
    """

    def key(ngram):
        return hashed(ngram) if len(ngram) > 1 and len(ngram) in orders else ngram

    class Hashed(Spoilt):
        def __init__(self, image, order, vocab):
            super().__init__(image, order, vocab)
            self.order, table = order, self.table()
            self.values = [
                dict(
                    zip(
                        map(key, map(tuple, rows.tolist())),
                        zip(prob, backoff, strict=True),
                        strict=True,
                    )
                )
                for rows, prob, backoff in map(table.listed, range(1, order + 1))
            ]
            if not only_in_states:
                self.score = self.score_by_hashes

        def look_up(self, ngram):
            """The probability and the backoff of each suffix that seems to be listed."""
            found = []
            for n, values in enumerate(self.values[: len(ngram)], 1):
                if not (pair := values.get(key(ngram[-n:]))):
                    break
                found.append(pair)
            return found

        def score_by_hashes(self, tokens, log10, matched):
            ngram, before = (), []
            for place, word in enumerate(tokens.tolist()):
                ngram = () if word == BREAK else (*ngram, word)[-self.order :]
                if found := self.look_up(ngram):
                    backoffs = (pair[1] for pair in before[len(found) - 1 : self.order - 1])
                    log10[place], matched[place] = sum(backoffs, found[-1][0]), len(found)
                before = found

        def stepper(self):
            return self if only_in_states else super().stepper()

        def step(self, rows, lengths, prob, matched, backoffs, kept):
            self.right.stepper().step(rows, lengths, prob, matched, backoffs, kept)
            for r, (row, length) in enumerate(zip(rows.tolist(), lengths.tolist(), strict=True)):
                found = self.look_up(tuple(row[:length][::-1]))
                prob[r], matched[r] = found[-1][0], len(found)

    return Hashed


def low_half(ngram):
    return hash(ngram) & 0xFFFFFFFF


def polynomial(ngram):
    return sum(word * 1_000_003**place for place, word in enumerate(ngram)) % 2**32


HASHED = {
    "low half": keyed_by(low_half),
    "high half": keyed_by(lambda ngram: hash(ngram) >> 32),
    "crc32": keyed_by(lambda ngram: zlib.crc32(repr(ngram).encode())),
    "polynomial": keyed_by(polynomial),
    "middle order": keyed_by(low_half, orders=[2]),
    "top order": keyed_by(low_half, orders=[3]),
    "states": keyed_by(low_half, only_in_states=True),
}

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
            sys.stdout.flush()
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


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "low half")) for kind in HASHED]
)
def test_backends_that_trust_32_bits_of_a_hash_are_rejected(kind, install_plugins, tmp_path):
    install_plugins(wrong=plugin_for("wrong", HASHED[kind]))
    (outcome,) = outcomes(tmp_path, ["wrong"], "absent_ngrams").values()
    assert outcome.tag == "failure"
    assert re.search(r"is wrong for \d{1,3} of 524,288 tokens", outcome.get("message"))


@pytest.mark.slow
@pytest.mark.parametrize("only_in_states", [False, True])
def test_the_same_backends_pass_with_whole_keys(only_in_states, install_plugins, tmp_path):
    install_plugins(right=plugin_for("right", keyed_by(tuple, only_in_states=only_in_states)))
    (outcome,) = outcomes(tmp_path, ["right"], "absent_ngrams").values()
    assert outcome.tag == "testcase"


def test_a_lossy_backends_q_values_are_checked(install_plugins, tmp_path):
    def plugin(name, error):
        def make_query(image, order, vocab):
            query = regex_pda.lmcore_query(image, order, vocab)
            exact = query.q_values
            query.q_values = lambda *batch: exact(*batch) + np.float32([error, -error, 0])
            return query

        module = plugin_for(name, make_query, lossy=lambda options: True)
        module.lmcore_build = hookimpl(
            lambda table: regex_pda.lmcore_build(table, {"alphabet": "indices"})
        )
        return module

    install_plugins(wrong=plugin("wrong", 0.01), right=plugin("right", 0))
    found = outcomes(tmp_path, ["wrong", "right"], "q_values_of_the_worked_example")
    assert [outcome.tag for outcome in found.values()] == ["failure", "testcase"]


def test_what_cannot_apply_is_deselected(tmp_path):
    selection = "worked_example and (probing or kenlm_binary or indices)"
    found = outcomes(tmp_path, [], selection)
    assert {name: outcome.tag for name, outcome in found.items()} == {
        "test_q_values_of_the_worked_example[regex_pda:alphabet=indices]": "testcase",
        "test_worked_example[probing]": "testcase",
        "test_worked_example[regex_pda:alphabet=indices]": "testcase",
    }
    (outcome,) = outcomes(tmp_path, ["kenlm_binary"], "missing_suffix").values()
    assert "only opens its own files" in outcome.get("message")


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


def test_a_fault_in_the_librarys_parser_is_caught(tmp_path, demo_arpa, monkeypatch):
    def without_backoffs(rows, prob, backoff, lines):
        return Listed(rows, prob, np.zeros_like(backoff), lines)

    monkeypatch.setattr("lmcore.arpa.reader.Listed", without_backoffs)
    (outcome,) = outcomes(tmp_path, ["probing"], "user_model", demo_arpa).values()
    assert outcome.tag == "failure"


def test_a_model_file_is_checked_against_its_export(tmp_path, demo_arpa, capfd):
    lmcore.load(demo_arpa, "trie").save(tmp_path / "demo.lm")
    found = outcomes(tmp_path, [], "probing or kenlm_binary", tmp_path / "demo.lm")
    assert [outcome.tag for outcome in found.values()] == ["testcase"]
    assert "this file's own export" in capfd.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form"), [("dict", ["--quick"]), ("linear", [])])
def test_the_example_backends_install_and_conform(name, form, tmp_path):
    options = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path
    folder = EXAMPLES / f"{name}_backend"
    subprocess.run([sys.executable, "-m", "pip", "install", *options, folder], check=True)
    done = subprocess.run(
        [sys.executable, "-m", "lmcore", "conform", "-b", name, *form],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert " passed" in done.stdout
    assert "skipped" not in done.stdout


def test_the_compiled_example_scores_and_steps_natively(install_plugins, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "linear_backend")
    install_plugins(linear=importlib.import_module("lmcore_linear"))
    case = models.dense()
    lm, oracle = loaded(case.oracle, "linear")
    assert lm.query.native and lm.engine.walker.native
    check_scores(lm, oracle, case.sentences)
    walk(lm, oracle, case.sentences[::10])
    assert exported(lm).entries == oracle.entries


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("**/*.py")), ids=lambda path: path.name)
def test_the_examples_import_public_names_alone(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "lmcore":
            public = importlib.import_module(node.module).__all__
            assert {name.name for name in node.names} <= set(public)
