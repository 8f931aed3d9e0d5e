"""Write bracketed trees."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def escaped(word: bytes) -> bytes:
    """With round brackets spelled as treebanks spell them."""
    return word.replace(b"(", b"-LRB-").replace(b")", b"-RRB-")


def openings_of(labels: Iterable[bytes]) -> list[bytes]:
    """What opens a node of each label; nothing for those that binarisation added."""
    return [b"" if label.startswith(b"@") else b"(%b " % escaped(label) for label in labels]


def bracketed(
    words: Sequence[bytes], nodes: Iterable[Sequence[int]], openings: Sequence[bytes]
) -> str:
    """The tree whose nodes, each a label and a span, are given with children before parents."""
    pieces = escaped(b" ".join(words)).split(b" ")
    for label, start, end in nodes:
        if opening := openings[label]:
            pieces[start] = opening + pieces[start]
            pieces[end - 1] += b")"
    return b" ".join(pieces).decode("utf-8", "surrogateescape")


def flat(words: Sequence[bytes]) -> str:
    """What stands in for the tree of a sentence that has none."""
    leaves = b"".join(b" (X %b)" % escaped(word) for word in words)
    return (b"(ROOT%b)" % leaves).decode("utf-8", "surrogateescape")
