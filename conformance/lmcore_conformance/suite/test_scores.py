"""Clauses 1 to 3: every token's bits and matched length."""

import itertools

import numpy as np
from hypothesis import given

from lmcore_conformance import models
from lmcore_conformance.checks import check_scores, loaded
from lmcore_conformance.oracle import Oracle
from lmcore_conformance.suite import is_quick, orders, tries

MARKERS = list(itertools.product([True, False], repeat=2))


def test_worked_example(config):
    lm, oracle = loaded(models.worked_example(), config)
    check_scores(lm, oracle, [["iran", "is", "one", "of"], ["iran", "is", "of"]])
    scores = lm.token_scores(["iran is of"], eos=False)
    assert scores.matched.tolist() == [2, 3, 1]
    if not lm.lossy:
        backed_off = np.float32(-2.5) + np.float32(-1.4) + np.float32(-0.4)
        assert scores.log10.tolist() == [np.float32(-3.3), np.float32(-1.1), backed_off]


def test_generated_models(config):
    @tries(40)
    @given(models.cases(orders()))
    def check(case):
        lm, oracle = loaded(case.oracle, config)
        for bos, eos in MARKERS:
            check_scores(lm, oracle, case.sentences, bos, eos)

    check()


def test_every_order(config):
    for order in (1, 20) if is_quick() else (*range(1, 21), 32):
        case = models.generated(order, order, sentences=4)
        lm, oracle = loaded(case.oracle, config)
        assert lm.order == order
        check_scores(lm, oracle, case.sentences)


def test_missing_suffix_and_context_change_nothing(config):
    entries = {(word,): (-1.5, -0.25) for word in ("<s>", "</s>", "<unk>", *"abcde")}
    entries |= {tuple("abcde"): (-0.125, 0.0), ("a", "<unk>", "c"): (-0.5, 0.75)}
    lm, oracle = loaded(Oracle(5, entries), config)
    check_scores(lm, oracle, ["abcde", "bcde", "abcd", "abcda", "azcd", "de"])
    assert lm.token_scores(["a b c d e"]).matched.tolist() == [1, 1, 1, 1, 5, 1]


def test_sums_near_the_subnormal_range(config):
    least = 2.0**-103
    entries = {("a",): (-least, least * (1 + 2.0**-23)), ("b",): (-1e-40, -1e-39)}
    lm, oracle = loaded(Oracle(2, entries | {("b", "b"): (-1.5e-38, 0.0)}), config)
    check_scores(lm, oracle, ["aab", "bba", "ab"])


def test_one_word_vocabularies(config):
    for word, order in (("a", 1), ("a", 3), ("<unk>", 2), ("</s>", 2), ("<s>", 3)):
        case = models.generated(0, order, (word,))
        check_scores(*loaded(case.oracle, config), case.sentences)


def test_orders_with_no_ngrams(config):
    case = models.generated(0, 5, listed=0.0)
    check_scores(*loaded(case.oracle, config), case.sentences)


def test_many_ngrams(config):
    case = models.dense()
    check_scores(*loaded(case.oracle, config), case.sentences)


def test_seventy_thousand_words(config):
    case = models.large_vocabulary()
    check_scores(*loaded(case.oracle, config), case.sentences)
