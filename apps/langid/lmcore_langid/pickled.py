"""Read a model as langid.py stores it: base64 of bzip2 of a pickle of five things.

weights   array, a row for each feature and a column for each language
priors    array, by language
labels    list of str
moves     array, 256 for each state of an Aho-Corasick automaton
outputs   dict from a state to the features that end there

The features' strings are not stored. A breadth-first walk recovers each as the shortest text that
outputs it, and checks that the automaton does nothing else.
"""

from __future__ import annotations

import array
import base64
import bz2
import io
import pickle
import re
from typing import Any, NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.errors import FormatError, shown

MAX_PICKLE = 1 << 29
MAX_FEATURE = 256  # bytes

_IN_SOURCE = re.compile(rb'^model\s*=\s*b?"""([^"]*)"""', re.MULTILINE)
_LABEL = re.compile(r"[^\s,]+")


class NaiveBayes(NamedTuple):
    labels: tuple[str, ...]
    features: list[bytes]
    weights: Array  # by feature and language
    priors: Array  # float64


class _ArraysOnly(pickle.Unpickler):
    """Nothing but `array.array` can be named, so nothing else can be called."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != ("array", "array"):
            raise pickle.UnpicklingError(
                f"it names {shown(f'{module}.{name}')}, and only array.array is admitted"
            )
        return array.array


def read_pickled(content: bytes, name: str) -> NaiveBayes:
    """`content` is a model file, or the source of langid.py with the model inside it."""
    inside = _IN_SOURCE.search(content)
    try:
        return _checked(_unpickled(inside[1] if inside else content))
    except ValueError as error:
        raise FormatError(
            f"{name}: this is not a langid.py model: {error}; give the file that its training "
            "tools write, or langid.py itself"
        ) from None


def _unpickled(encoded: bytes) -> Any:
    unpacker = bz2.BZ2Decompressor()
    try:
        packed = base64.b64decode(b"".join(encoded.split()), validate=True)
        content = unpacker.decompress(packed, MAX_PICKLE)
    except (ValueError, OSError):
        raise ValueError("it is not whole base64 of bzip2 data") from None
    if not unpacker.eof:
        too_large = len(content) == MAX_PICKLE
        raise ValueError(f"it holds over {MAX_PICKLE:,} bytes" if too_large else "it is cut short")
    try:
        return _ArraysOnly(io.BytesIO(content), encoding="utf-8").load()
    except Exception as error:  # a damaged pickle can raise any of a dozen kinds
        raise ValueError(f"its pickle cannot be read ({error!s:.120})".replace("\n", " ")) from None


def _numbers(value: Any, kinds: str, what: str) -> Array:
    if not isinstance(value, array.array) or value.typecode not in kinds or not value:
        raise ValueError(f"its {what} are not an array of numbers")
    numbers = np.asarray(value)
    if not (np.abs(numbers) < 1e30).all():
        raise ValueError(f"its {what} are not all finite and below 1e30")
    return numbers


def _checked(parts: Any) -> NaiveBayes:
    if not isinstance(parts, tuple | list) or len(parts) != 5:
        raise ValueError("it does not have five parts")
    weights, priors = _numbers(parts[0], "fd", "weights"), _numbers(parts[1], "fd", "priors")
    labels, moves = parts[2], _numbers(parts[3], "bBhHiIlLqQ", "moves")
    if not isinstance(labels, tuple | list) or not all(map(_is_label, labels)):
        raise ValueError("its labels are not words")
    if not len(labels) == len(set(labels)) == len(priors) or len(weights) % len(labels):
        raise ValueError("its labels, priors and weights do not fit one another")
    if len(moves) % 256 or not 0 <= moves.min() <= moves.max() < len(moves) // 256:
        raise ValueError("its automaton moves to states that it does not have")
    weights = weights.reshape(-1, len(labels))
    features = _features(moves.reshape(-1, 256), _outputs(parts[4], len(weights)))
    rows = sorted(features)
    return NaiveBayes(
        tuple(labels), [features[row] for row in rows], weights[rows], priors.astype(np.float64)
    )


def _is_label(label: object) -> bool:
    return isinstance(label, str) and label.isprintable() and bool(_LABEL.fullmatch(label))


def _outputs(outputs: Any, features: int) -> dict[int, list[int]]:
    if not isinstance(outputs, dict) or not all(
        isinstance(found, tuple | list) and all(type(f) is int and 0 <= f < features for f in found)
        for found in outputs.values()
    ):
        raise ValueError("its automaton outputs features that it has no weights for")
    return {state: sorted(found) for state, found in outputs.items()}


def _features(moves: Array, outputs: dict[int, list[int]]) -> dict[int, bytes]:
    """A feature is the shortest text that makes the automaton output it.

    Literal rules replace the automaton only if it is the Aho-Corasick automaton of those texts,
    which is checked: a state acts as its longest proper suffix does, but for its own edges and
    its own features.
    """
    features: dict[int, bytes] = {}
    texts, queue = {0: b""}, [(0, 0)]
    for state, suffix in queue:
        found, inherited = outputs.get(state, []), outputs.get(suffix, []) if state else []
        own = [feature for feature in found if feature not in features]
        fallback = moves[suffix] if state else np.zeros(256, np.int64)
        edges = np.flatnonzero(moves[state] != fallback).tolist()
        targets = moves[state, edges].tolist()
        if (
            found != sorted({*own, *inherited})
            or (own and not state)
            or len(set(targets)) < len(targets)
            or any(target in texts for target in targets)
        ):
            raise ValueError("its automaton does not simply find a set of strings")
        if len(texts[state]) > MAX_FEATURE:
            raise ValueError(f"a feature is longer than {MAX_FEATURE} bytes")
        features.update(dict.fromkeys(own, texts[state]))
        for byte, target in zip(edges, targets, strict=True):
            texts[target] = texts[state] + bytes([byte])
            queue.append((target, int(fallback[byte])))
    return features
