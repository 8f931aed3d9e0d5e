"""Small models in langid.py's format, and the naive way to score with them."""

import array
import base64
import bz2
import pickle
import random

import numpy as np

LABELS = ["aa", "bb", "cc"]
FEATURES = [b"a", b"ab", b"abab", b"b", b"bc", b"cab", b"\nc", b"a\n", b"a\nb", b"\xc3", b"\0\0"]


def parts(features=FEATURES, labels=LABELS):
    """The five things that are pickled, with the Aho-Corasick automaton built by definition."""
    rng = random.Random(0)
    weights = array.array("f", [-1 - 15 * rng.random() for _ in range(len(features) * len(labels))])
    priors = array.array("f", [2 + rng.random() for _ in labels])
    texts = sorted({feature[:n] for feature in features for n in range(len(feature) + 1)})
    states = {text: state for state, text in enumerate(texts)}

    def longest_suffix(text):
        return next(states[text[n:]] for n in range(len(text) + 1) if text[n:] in states)

    moves = [longest_suffix(text + bytes([byte])) for text in texts for byte in range(256)]
    outputs = {
        state: tuple(number for number, feature in enumerate(features) if text.endswith(feature))
        for text, state in states.items()
    }
    return [weights, priors, list(labels), array.array("H", moves), outputs]


def packed(content):
    return base64.b64encode(bz2.compress(content, 1))


def model_file(things):
    return packed(pickle.dumps(tuple(things), protocol=0))


def naive_scores(things, text):
    """Run the stored automaton, as langid.py does."""
    weights, priors, labels, moves, outputs = things
    rows = np.array(weights, np.float64).reshape(-1, len(labels))
    state, scores = 0, np.array(priors, np.float64)
    for byte in text:
        state = moves[256 * state + byte]
        for feature in outputs.get(state, ()):
            scores += rows[feature]
    return scores
