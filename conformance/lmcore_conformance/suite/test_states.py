"""Clauses 4 and 5: states, and the queries of decoders."""

from hypothesis import given

from lmcore_conformance import models
from lmcore_conformance.checks import check_decoder_queries, loaded, walk
from lmcore_conformance.oracle import Oracle
from lmcore_conformance.suite import orders, tries


def test_states_of_generated_models(config):
    @tries(24)
    @given(models.cases(orders()))
    def check(case):
        lm, oracle = loaded(case.oracle, config)
        walk(lm, oracle, case.sentences[:5], bos=False)
        check_decoder_queries(lm, oracle, case.sentences[-5:])

    check()


def test_states_of_a_larger_model(config):
    case = models.dense()
    check_decoder_queries(*loaded(case.oracle, config), case.sentences[::10])


def test_histories_with_one_future_share_a_state(config):
    entries = {(word,): (-1.0, 0.0) for word in ("<s>", "</s>", "<unk>", *"abcd")}
    entries |= {("d",): (-1.0, -0.5), ("a", "b", "c"): (-0.25, 0.0)}
    lm, _ = loaded(Oracle(3, entries), config)

    def after(words):
        state = lm.begin_state()
        for word in words:
            state = lm.advance(state, word)[1]
        return state

    assert after("") == after("b") == after("abc") == after("cb") == lm.null_state()
    assert after("ab") == after("dab")
    assert after("ad") == after("d")
    assert len({after(""), after("a"), after("ab"), after("d")}) == 4
