"""Phrase extraction by brute force, from the definitions: the oracle of lmcore_phrases."""

import math
import random
from collections import Counter, defaultdict
from fractions import Fraction

import pytest


class Naive:
    """A corpus is a list of (source words, target words, links)."""

    def __init__(self, corpus):
        self.corpus = corpus
        self.linked = Counter()
        for source, target, links in corpus:
            self.linked.update((source[i], target[j]) for i, j in set(links))
            left, right = {i for i, _ in links}, {j for _, j in links}
            self.linked.update((f, None) for i, f in enumerate(source) if i not in left)
            self.linked.update((None, e) for j, e in enumerate(target) if j not in right)
        self.of_source, self.of_target = Counter(), Counter()
        for (f, e), count in self.linked.items():
            self.of_source[f] += count
            self.of_target[e] += count

    def occurrences(self, phrase):
        """(sentence, place) in the order of the suffixes, words ranking by first appearance."""
        ranks, text, found = {}, [], []
        for sentence, (source, _, _) in enumerate(self.corpus):
            for place, word in enumerate(source):
                if source[place : place + len(phrase)] == phrase:
                    found.append((len(text), sentence, place))
                text.append(ranks.setdefault(word, len(ranks)))
            text.append(-1)
        return [where[1:] for where in sorted(found, key=lambda where: text[where[0] :])]

    def pair(self, sentence, place, length):
        """The target words and links of the tight, consistent pair of this source span."""
        _, target, links = self.corpus[sentence]
        span = range(place, place + length)
        inside = {(i, j) for i, j in links if i in span}
        if not {span[0], span[-1]} <= {i for i, _ in inside}:
            return None
        first, last = min(j for _, j in inside), max(j for _, j in inside)
        if any(first <= j <= last and i not in span for i, j in links):
            return None
        moved = sorted(((i - place, j - first) for i, j in inside), key=lambda link: link[::-1])
        return tuple(target[first : last + 1]), tuple(moved)

    def translations(self, phrase, samples=0, max_target=0, features="cdec"):
        """{(source, target): (features, alignment)}"""
        found = self.occurrences(phrase)
        if 0 < samples < len(found):
            step = Fraction(len(found), samples)
            found = [found[math.floor(k * step + Fraction(1, 2))] for k in range(samples)]
        seen = defaultdict(Counter)
        for pair in filter(None, (self.pair(*where, len(phrase)) for where in found)):
            if len(pair[0]) <= (max_target or math.inf):
                seen[pair[0]][pair[1]] += 1
        successes = sum(alignments.total() for alignments in seen.values())
        return {
            (" ".join(phrase), " ".join(target)): (
                self.features(phrase, target, votes.total(), successes, len(found))[features],
                max(sorted(votes), key=votes.get),
            )
            for target, votes in seen.items()
        }

    def features(self, source, target, count, successes, samples):
        def f_given_e(f, e):
            return self.linked[f, e] / (self.of_target[e] or 1)

        def e_given_f(e, f):
            return self.linked[f, e] / (self.of_source[f] or 1)

        lex_f = sum(math.log10(max(f_given_e(f, e) for e in [*target, None])) for f in source)
        lex_e = sum(math.log10(max(e_given_f(e, f) for f in [*source, None])) for e in target)
        return {
            "cdec": {
                "EgivenFCoherent": -math.log10(count / samples),
                "SampleCountF": math.log10(1 + samples),
                "CountEF": math.log10(1 + count),
                "MaxLexFgivenE": -lex_f,
                "MaxLexEgivenF": -lex_e,
                "IsSingletonF": float(successes == 1),
                "IsSingletonFE": float(count == 1),
            },
            "paper": {
                "PairCount": count,
                "EgivenF": count / successes,
                "LogLexFgivenE": lex_f,
                "LogLexEgivenF": lex_e,
                "Coherence": successes / samples,
            },
        }

    def grammar(self, sentences, samples=300, max_source=5, max_target=15, features="cdec"):
        phrases = {
            tuple(words[start : start + length])
            for words in map(str.split, sentences)
            for start in range(len(words))
            for length in range(1, (max_source or len(words)) + 1)
        }
        rules = {}
        for phrase in phrases:
            rules |= self.translations(list(phrase), samples, max_target, features)
        return rules


def columns(corpus):
    """The lines of the source, target and alignment files."""
    return (
        [" ".join(source) for source, _, _ in corpus],
        [" ".join(target) for _, target, _ in corpus],
        [" ".join(f"{i}-{j}" for i, j in links) for _, _, links in corpus],
    )


def random_corpus(seed, sentences, words=6, longest=9):
    """Few words and near-diagonal links, so that pairs recur with differing alignments."""
    rng = random.Random(seed)
    corpus = []
    for _ in range(sentences):
        ids = [rng.randrange(words) for _ in range(rng.randint(1, longest))]
        target = [f"e{word if rng.random() < 0.8 else rng.randrange(words)}" for word in ids]
        steps = [(i, i + rng.choice([-1, 0, 0, 0, 0, 1, 99])) for i in range(len(ids))]
        steps += [(i, i) for i in range(len(ids)) if rng.random() < 0.3]
        links = [(i, j) for i, j in steps if 0 <= j < len(ids)]
        corpus.append(([f"f{word}" for word in ids], target, links))
    return corpus


def parsed(grammar):
    """A grammar's text in the form that `Naive` gives; no rule may come twice."""
    rules = {}
    for line in grammar.split("\n")[:-1]:
        head, source, target, features, links = line.split(" ||| ")
        assert head == "[X]"
        assert (source, target) not in rules
        rules[source, target] = (
            {name: float(value) for name, value in (f.split("=") for f in features.split(" "))},
            tuple(tuple(map(int, link.split("-"))) for link in links.split(" ")),
        )
    return rules


def text_of(index, sentences, **options):
    return b"".join(index.grammar(sentences, **options)).decode("utf-8", "surrogateescape")


def assert_same_rules(ours, expected):
    assert ours.keys() == expected.keys()
    for key, (features, links) in expected.items():
        assert ours[key][1] == links, key
        assert list(ours[key][0]) == list(features)
        assert ours[key][0] == pytest.approx(features, abs=1e-5, rel=0), key
