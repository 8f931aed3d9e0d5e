"""Find the lexicon's entry for each word, or for the signature of an unknown one."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence

from lmcore_parser.trees import escaped

_ENDINGS = ("ed", "ing", "ion", "er", "est", "ly", "ity", "y", "al")


def signature(word: bytes, is_first: bool, known: Container[bytes]) -> bytes:
    """The class of words that the Berkeley Parser puts an unknown word in, such as UNK-LC-ing."""
    text = word.decode("utf-8", "surrogateescape")
    lowered = text.lower()
    capitals = sum(letter.istitle() for letter in text)
    has_digit, has_dash = any(letter.isdecimal() for letter in text), "-" in text
    parts = ["UNK"]
    if text[0].istitle() and is_first and capitals == 1:
        parts += ["INITC"] + ["KNOWNLC"] * (lowered.encode("utf-8", "surrogateescape") in known)
    elif text[0].istitle() or (capitals and not text[0].isalpha()):
        parts.append("CAPS")
    elif any(letter.islower() for letter in text):
        parts.append("LC")
    parts += ["NUM"] * has_digit + ["DASH"] * has_dash
    if lowered.endswith("s") and len(text) >= 3:
        parts += ["s"] * (lowered[-2] not in "siu")
    elif len(text) >= 5 and not has_dash and not (has_digit and capitals):
        parts += [ending for ending in _ENDINGS if lowered.endswith(ending)][:1]
    return "-".join(parts).encode()


def look_up(words: Sequence[bytes], ids: Mapping[bytes, int]) -> list[int]:
    """The number of each word's entry; `len(ids)` if not even UNK is in the lexicon."""
    return [
        ids[word] if word in ids else _unknown(escaped(word), place == 0, ids)
        for place, word in enumerate(words)
    ]


def _unknown(word: bytes, is_first: bool, ids: Mapping[bytes, int]) -> int:
    name = word if word in ids else signature(word, is_first, ids)
    while name and name not in ids:
        name = name.rpartition(b"-")[0]
    return ids.get(name, len(ids))
