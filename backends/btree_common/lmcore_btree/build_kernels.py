"""Write saturated B-trees from sorted entries. See layout.py."""

from __future__ import annotations

from lmcore.kernel.ops import F32, I64, U8, U32, bits_of, i64, inline, kernel
from lmcore_btree.layout import BACKOFF, ENTRY, EXTENSION, PROB

MINUS_ZERO = 1 << 31


@inline
def share(count: int, child: int, k: int) -> int:
    """The entries under one child of a branch that has `count` in all.

    They are shared equally, unless that would leave children empty or nearly: then the branch
    takes the first k - 1, and its last child the rest.
    """
    rest = count - (k - 1)
    if count < 2 * k:
        return rest if child == k - 1 else 0
    return rest // k + (child < rest % k)


@inline
def node_words(count: int, k: int, entry: int) -> int:
    """The length of the first node of a tree of `count` entries."""
    return count * entry if count < k else (k - 1) * entry + k + 1


@kernel
def write_forest(
    nodes: U32,
    node: int,
    starts: U32,
    trees: int,
    k: int,
    size_bits: int,
    entry: int,
    word: U32,
    prob: F32,
    backoff: F32,
    keeps: U8,
    extended: int,
    longer_starts: U32,
    longer_places: U32,
    pending: I64,
) -> None:
    """Write one order's trees from `node` on. `pending` queues subtrees as (first entry, count)."""
    for tree in range(trees):
        pending[0], pending[1] = starts[tree], i64(starts[tree + 1]) - i64(starts[tree])
        head, end, free = 0, 2, node + node_words(pending[1], k, entry)
        while head < end:
            source, count = pending[head], pending[head + 1]
            head, keys = head + 2, min(count, k - 1)
            for j in range(min(count, k)):
                if count >= k:
                    below = share(count, j, k)
                    nodes[node + keys * entry + j] = free - node
                    free += node_words(below, k, entry)
                    nodes[node + keys * entry + j + 1] = free - node
                    if below:
                        pending[end], pending[end + 1] = source, below
                        source, end = source + below, end + 2
                if j == keys:
                    break
                value, size = node + keys + j * (entry - 1), 0
                nodes[value + PROB] = bits_of(prob[source])
                if entry == ENTRY and extended:
                    zero = MINUS_ZERO if keeps[source] else 0
                    nodes[value + BACKOFF] = bits_of(backoff[source]) if backoff[source] else zero
                    nodes[value + EXTENSION] = i64(longer_places[source]) - node
                    size = min(i64(longer_starts[source + 1]) - i64(longer_starts[source]), k)
                nodes[node + j] = i64(word[source]) << size_bits | size
                source += 1
            node += node_words(count, k, entry)
