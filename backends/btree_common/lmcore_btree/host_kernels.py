"""Read a B-trie on the host: for states, for its table, and to score where no driver can."""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    choose,
    f32,
    float_from_bits,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    prefetch,
    tail,
)
from lmcore_btree.layout import (
    BACKOFF,
    ENTRY,
    EXTENSION,
    NODES,
    ORDER,
    PROB,
    SIZE_BITS,
    TOP_ENTRY,
    K,
)

BREAK = 0xFFFFFFFF
GROUP = 64


@inline
def entry_words(context: I64, n: int) -> int:
    return TOP_ENTRY if 1 < n == context[ORDER] else ENTRY


@inline
def child_of(nodes: U32, branch: int, j: int, k: int, entry: int) -> tuple[int, int]:
    """The place and size of a branch's child."""
    offsets = tail(nodes, branch + (k - 1) * entry + j)
    words = i64(offsets[1]) - i64(offsets[0])
    return branch + i64(offsets[0]), min(words >> (2 if entry == ENTRY else 1), k)


@inline
def read_entry(context: I64, node: int, keys: int, j: int, entry: int) -> tuple[int, int, int, int]:
    """The bits of its prob and backoff, and the place and size of its extension."""
    nodes = pointer_to(context[NODES], np.uint32)
    value = tail(nodes, node + keys + j * (entry - 1))
    if entry == TOP_ENTRY:
        return i64(value[PROB]), 0, 0, 0
    size = i64(nodes[node + j]) & (1 << context[SIZE_BITS]) - 1
    return i64(value[PROB]), i64(value[BACKOFF]), node + i64(value[EXTENSION]), size


@inline
def find(context: I64, n: int, node: int, size: int, word: int) -> tuple[int, int, int, int]:
    """`read_entry` for a word in a tree of order n. If it is absent, the prob is NaN."""
    nodes, k, bits = pointer_to(context[NODES], np.uint32), context[K], context[SIZE_BITS]
    entry = entry_words(context, n)
    while size:
        keys = min(size, k - 1)
        j, span = 0, keys
        while span > 1:
            half = span >> 1
            j += choose(i64(nodes[node + j + half]) >> bits <= word, half, 0)
            span -= half
        nearest = i64(nodes[node + j]) >> bits
        if nearest == word:
            return read_entry(context, node, keys, j, entry)
        if size < k:
            break
        node, size = child_of(nodes, node, j + (nearest < word), k, entry)
    return -1, 0, 0, 0


@kernel
def step(
    context: I64,
    rows: U32,
    lengths: U8,
    count: int,
    prob: F32,
    matched: U8,
    backoffs: F32,
    kept: U8,
) -> None:
    """A group of rows goes one order at a time, so that their cache misses overlap."""
    nodes, order = pointer_to(context[NODES], np.uint32), context[ORDER]
    places, sizes = on_stack(64, np.int64), on_stack(64, np.int64)
    for first in range(0, count, GROUP):
        for n in range(1, order + 1):
            for row in range(first, min(first + GROUP, count)):
                slot, at = row - first, row * order + n - 1
                if n == 1:
                    places[slot], sizes[slot], kept[row] = ENTRY * i64(rows[at]), 1, 0
                size = sizes[slot] if n <= lengths[row] else 0
                bits, backoff, place, size = find(context, n, places[slot], size, i64(rows[at]))
                prefetch(nodes, place)
                places[slot], sizes[slot], backoffs[at] = place, size, float_from_bits(backoff)
                if not np.isnan(float_from_bits(bits)):
                    prob[row], matched[row] = float_from_bits(bits), n
                if backoff:
                    kept[row] = n


@kernel
def score(context: I64, tokens: U32, count: int, log10: F32, matched: U8) -> None:
    order = context[ORDER]
    before = on_stack(33, np.float32)  # the backoffs that the token before found, by order
    for position in range(count):
        node, size, total = ENTRY * i64(tokens[position]), 1, f32(0)
        for n in range(1, order + 1):
            word = i64(tokens[position - n + 1]) if size else BREAK
            bits, backoff, node, size = find(context, n, node, size * (word != BREAK), word)
            if not np.isnan(float_from_bits(bits)):
                total, matched[position] = float_from_bits(bits), n
            total += before[n] if position else f32(0)
            before[n] = float_from_bits(backoff)
        log10[position] = total


@kernel
def read_forest(
    context: I64,
    n: int,
    places: U32,
    sizes: U8,
    trees: int,
    word: U32,
    suffix: U32,
    prob: F32,
    backoff: F32,
    longer_places: U32,
    longer_sizes: U8,
) -> None:
    """List the entries of order n in sorted order, given where each of its trees is."""
    nodes, k, entry = pointer_to(context[NODES], np.uint32), context[K], entry_words(context, n)
    path = on_stack(96, np.int64)  # (branch, its next key) for the branches above, 32 at most
    out = 0
    for tree in range(trees):
        node, size, depth = i64(places[tree]), i64(sizes[tree]), 0
        while True:
            while size == k:
                path[depth], path[depth + 1], depth = node, 0, depth + 2
                node, size = child_of(nodes, node, 0, k, entry)
            first, end, keys = 0, size, size
            if not size:
                while depth and path[depth - 1] == k - 1:
                    depth -= 2
                if not depth:
                    break
                node, first, keys = path[depth - 2], path[depth - 1], k - 1
                end = path[depth - 1] = first + 1
            for j in range(first, end):
                bits, weight, longer_places[out], longer_sizes[out] = read_entry(
                    context, node, keys, j, entry
                )
                word[out], suffix[out] = i64(nodes[node + j]) >> context[SIZE_BITS], tree
                prob[out], backoff[out] = float_from_bits(bits), float_from_bits(weight) + f32(0)
                out += 1
            node, size = (node, 0) if size else child_of(nodes, node, end, k, entry)
