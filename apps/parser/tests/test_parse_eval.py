"""`lmcore parse-eval`."""

import json

import pytest

from lmcore.errors import LMError
from lmcore_parser import Evaluation, evaluate

GOLD = "(ROOT (S (NP (D the) (N cat)) (VP (V saw) (NP (N birds))) (. .)))"
OURS = "( (S (NP (D the) (V cat)) (VP (V saw) (ADVP (N birds))) (X (. .))) )"


def test_the_command(cli, tmp_path):
    (tmp_path / "gold").write_text(GOLD)
    status, out, _ = cli("parse-eval", tmp_path / "gold", "-", stdin=OURS)
    assert (status, out.split()[:6]) == (
        0,
        ["precision", "60.00", "recall", "75.00", "f1", "66.67"],
    )
    figures = json.loads(cli("parse-eval", tmp_path / "gold", "-", "--json", stdin=OURS).out)
    assert [figures[name] for name in ("sentences", "gold", "predicted", "matched")] == [1, 4, 5, 3]


def test_a_treebank_s_own_spelling():
    lines = [
        "( (S (NP-SBJ-1 (D the) (N cat))",
        "     (VP (V saw) (NP=2 (N birds)) (S (NP (-NONE- *))))",
        "",
        "     (. .)) )",
    ]
    assert evaluate(lines, [GOLD]) == Evaluation(1, 4, 4, 4)


def test_a_bracket_matches_only_as_often_as_it_is_there():
    twice, once = "(ROOT (A (A (T a) (T b))))", "(A (T a) (T b))"
    assert evaluate([once, twice], [twice, twice]) == Evaluation(2, 3, 4, 3)


@pytest.mark.parametrize("failure", ["(())", "(ROOT (X the) (X cat) (X saw) (X birds) (X .))"])
def test_a_failed_parse_costs_recall(failure):
    result = evaluate([GOLD, GOLD, "(ROOT)"], [failure, GOLD, "(ROOT)"])
    assert (result.precision, result.recall) == (100, 50)


@pytest.mark.parametrize(
    ("predicted", "message"),
    [
        ([], "gold:1: this tree has no partner, as predicted has only 0 trees"),
        ([GOLD, GOLD], "predicted:2: this tree has no partner, as gold has only 1 tree"),
        (["", GOLD[:-1]], "predicted:2: this tree is never closed"),
        ([GOLD + ")"], "predicted:1: '\\)' is outside any tree"),
        (["the cat"], "predicted:1: 'the' is outside any tree"),
        ([GOLD.replace("cat", "dog")], "predicted:1: .* 'dog' where gold:1 has 'cat'"),
        (GOLD, "expected a list"),
    ],
)
def test_trees_that_cannot_be_compared(predicted, message):
    with pytest.raises(LMError, match=message):
        evaluate([GOLD], predicted)
