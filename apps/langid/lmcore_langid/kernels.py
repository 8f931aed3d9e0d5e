"""Count the features that the machine finds in each document, and add up their weights.

The machine gives the longest feature at each start, and the others there are its prefixes. So the
longest are counted, and each that occurred passes its count to its prefixes once a document.

    counts   by key: as the longest | in all        zero between documents
    seen     the keys whose counts are not zero, for each half
"""

from __future__ import annotations

from lmcore.kernel.ops import F32, F64, I64, U8, U32, f64, i64, inline, kernel, tail
from lmcore_regex_pda.machine.layout import KEY_FIELDS, SHORTER
from lmcore_regex_pda.machine.walk import LANES, Lanes, new_lanes, walk_starts


@inline
def tally(counts: I64, seen: U32, size: int, key: int, count: int) -> int:
    before = counts[key]
    counts[key], seen[size] = before + count, key
    return size + (before == 0)


@inline
def count_longest(
    cells: I64, root: int, text: U8, span: I64, lanes: Lanes, counts: I64, seen: U32
) -> int:
    counts[0], size = 1, 0  # so that key 0, no match, is never new
    for first in range(span[0], span[1], LANES):
        starts = min(LANES, span[1] - first)
        walk_starts(cells, text, lanes, root, first, starts, span[2])
        for lane in range(starts):
            size = tally(counts, seen, size, lanes.found[lane], 1)
    return size


@inline
def count_prefixes(keys: U32, longest: I64, found: U32, size: int, counts: I64, seen: U32) -> int:
    total = 0
    for place in range(size):
        key = i64(found[place])
        count, longest[key] = longest[key], 0
        while key:
            total = tally(counts, seen, total, key, count)
            key = i64(keys[KEY_FIELDS * key + SHORTER])
    return total


@inline
def add_weights(weights: F32, width: int, counts: I64, seen: U32, size: int, sums: F64) -> None:
    """Four rows at a time, made up with row 0, which is zeros."""
    seen[size] = seen[size + 1] = seen[size + 2] = 0
    for place in range(0, size, 4):
        a, b, c, d = seen[place], seen[place + 1], seen[place + 2], seen[place + 3]
        na, nb, nc, nd = f64(counts[a]), f64(counts[b]), f64(counts[c]), f64(counts[d])
        counts[a] = counts[b] = counts[c] = counts[d] = 0
        wa, wb = tail(weights, width * i64(a)), tail(weights, width * i64(b))
        wc, wd = tail(weights, width * i64(c)), tail(weights, width * i64(d))
        for j in range(width):
            sums[j] += (na * wa[j] + nb * wb[j]) + (nc * wc[j] + nd * wd[j])


@kernel
def add_documents(
    cells: I64, root: int, keys: U32, rows: int, weights: F32, width: int,
    text: U8, spans: I64, documents: int, counts: I64, seen: U32, sums: F64,
) -> None:  # fmt: skip
    """A span is the first start, the end of the starts, and the end that no match may pass."""
    lanes, all_counts, all_seen = new_lanes(), tail(counts, rows), tail(seen, rows + 4)
    for document in range(documents):
        size = count_longest(cells, root, text, tail(spans, 3 * document), lanes, counts, seen)
        size = count_prefixes(keys, counts, seen, size, all_counts, all_seen)
        add_weights(weights, width, all_counts, all_seen, size, tail(sums, width * document))
