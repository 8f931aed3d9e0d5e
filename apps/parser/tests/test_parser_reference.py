"""Accuracy beside the Berkeley Parser, with grammars that it learned."""

import pytest

from lmcore_parser import Parser, evaluate

BERKELEY = {"viterbi": ("viterbi", 77.74), "mbr": ("maxrule", 80.25)}


@pytest.fixture(scope="module")
def lines(reference):
    return lambda name: (reference / "parser" / name).read_bytes().splitlines()


@pytest.fixture(scope="module")
def parser(reference):
    return Parser(reference / "parser" / "sm4", reference / "parser" / "sm1")


def f1(parser, sentences, gold, **options):
    return evaluate(gold, [parse.tree for parse in parser.parse(sentences, **options)]).f1


@pytest.mark.parametrize("decode", BERKELEY)
def test_f1_is_within_a_point_of_the_berkeley_parser_s(parser, lines, decode):
    name, stated = BERKELEY[decode]
    theirs = evaluate(lines("dev.trees"), lines(f"dev.berkeley_{name}.trees")).f1
    assert theirs == pytest.approx(stated, abs=0.005)
    assert f1(parser, lines("dev.txt"), lines("dev.trees"), decode=decode) > stated - 1


@pytest.mark.parametrize(("decode", "longest"), [("viterbi", 25), ("mbr", 15)])
def test_pruning_costs_little(parser, lines, decode, longest):
    """On the shorter sentences. bench/test_parser.py, which parses all unpruned, checks those."""
    pairs = zip(lines("dev.txt"), lines("dev.trees"), strict=True)
    short = list(zip(*(pair for pair in pairs if len(pair[0].split()) <= longest), strict=True))
    pruned, unpruned = (f1(parser, *short, decode=decode, prune=prune) for prune in (True, False))
    assert pruned > unpruned - 0.3
