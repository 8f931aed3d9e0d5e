"""The passes of the estimator. See counting.py and smoothing.py for the rows that they exchange."""

from __future__ import annotations

from lmcore.kernel.ops import (
    F32,
    F64,
    I64,
    U8,
    U32,
    bits_of,
    choose,
    f32,
    f64,
    float_from_bits,
    i64,
    inline,
    kernel,
    leading_zeros,
    tail,
)
from lmcore.training import layout as at
from lmcore.training.layout import BOS, EOS, TALLY_WIDTH


@kernel
def end_sentences(ids: U32, offsets: I64, lines: int, tokens: U32) -> int:
    """Copy each line's words, leaving out any <s> or </s>, and add </s>; return the tokens."""
    size = 0
    for line in range(lines):
        for word in range(offsets[line], offsets[line + 1]):
            tokens[size] = ids[word]
            size += ids[word] != BOS and ids[word] != EOS
        tokens[size] = EOS
        size += 1
    return size


@kernel
def count_words(tokens: U32, size: int, counts: I64) -> None:
    for token in range(size):
        counts[tokens[token]] += 1


@kernel
def slide_window(
    tokens: U32, size: int, bits: int, width: int, used: I64, start: I64, window: I64, out: I64
) -> None:
    """Write the window that ends at each token. `used` masks the words of each column."""
    top = (63 // bits - 1) * bits
    for token in range(size):
        entering = i64(tokens[token])
        for column in range(width):
            old = window[column]
            new = (entering << top | old >> bits) & used[column]
            out[token * width + column] = new
            window[column] = choose(tokens[token] == EOS, start[column], new)
            entering = old & ((1 << bits) - 1)


@inline
def shared_words(window: I64, last: I64, width: int, places: I64, order: int) -> int:
    """How many words two windows end with in common."""
    for column in range(width):
        if window[column] != last[column]:
            return places[64 * column + 63 - leading_zeros(window[column] ^ last[column])]
    return order


@inline
def close_ngram(tally: I64, n: int, order: int, bits: int, is_last: int, out: I64) -> None:
    mine = tail(tally, n * TALLY_WIDTH)
    occurrences = tally[at.POSITION] - mine[at.SINCE]
    is_longest = n == order or mine[at.KEY] & ((1 << bits) - 1) == BOS
    count = choose(is_longest, occurrences, mine[at.EXTENSIONS])
    kept = (occurrences > mine[at.THRESHOLD]) & (mine[at.BANNED] == 0)
    out[2 * mine[at.FILLED]] = mine[at.KEY]
    out[2 * mine[at.FILLED] + 1] = count << 1 | kept
    mine[at.FILLED] += 1
    mine[at.KEPT] += kept
    mine[at.SEEN + min(choose(is_last != 0, occurrences, count), 5)] += 1


@inline
def open_ngram(tally: I64, n: int, word: int, bits: int, banned: U8) -> None:
    mine, suffix = tail(tally, n * TALLY_WIDTH), tail(tally, (n - 1) * TALLY_WIDTH)
    mine[at.KEY] = suffix[at.INDEX] << bits | word
    mine[at.INDEX] = word if n == 1 else mine[at.INDEX] + 1
    mine[at.SINCE], mine[at.EXTENSIONS] = tally[at.POSITION], 1
    mine[at.BANNED] = suffix[at.BANNED] | i64(banned[word])


@kernel
def count_ngrams(
    windows: I64,
    size: int,
    width: int,
    order: int,
    bits: int,
    places: I64,
    spots: I64,
    banned: U8,
    last: I64,
    tally: I64,
    out: I64,
    room: int,
) -> None:
    """Read sorted windows, and write each n-gram to its order's part of `out` once it is passed.

    A size of 0 ends the input. `places` gives the word at each bit, `spots` each word's first bit.
    """
    for row in range(max(size, 1)):
        window = tail(windows, row * width)
        is_inside = size > 0 and tally[at.POSITION] > 0
        shared = shared_words(window, last, width, places, order) if is_inside else 0
        if shared < order:
            for n in range(shared + 1, tally[at.LENGTH] + 1):
                close_ngram(tally, n, order, bits, size == 0, tail(out, 2 * room * (n - 1)))
            if size == 0:
                return
            tally[shared * TALLY_WIDTH + at.EXTENSIONS] += 1
            word = -1
            while shared < order and word != BOS:
                word = window[spots[shared] >> 6] >> (spots[shared] & 63) & ((1 << bits) - 1)
                shared += 1
                open_ngram(tally, shared, word, bits, banned)
            tally[at.LENGTH] = shared
            for column in range(width):
                last[column] = window[column]
        tally[at.POSITION] += 1


@kernel
def key_by_context(
    counts: I64, suffixes: I64, size: int, bits: int, rank_bits: int, out: I64
) -> None:
    """Join rows of counts with their suffixes' rows of probabilities."""
    for row in range(size):
        last, context = suffixes[2 * row] >> rank_bits, suffixes[2 * row] & ((1 << rank_bits) - 1)
        out[3 * row] = context << bits | counts[2 * row] & ((1 << bits) - 1)
        out[3 * row + 1] = counts[2 * row + 1]
        out[3 * row + 2] = last << 32 | suffixes[2 * row + 1]


@inline
def freed_mass(rows: I64, first: int, size: int, discounts: F64) -> tuple[int, int, float]:
    """The end of one context's rows, their total count, and the part of it that backs off.

    The sums are of integers, so the order of the rows changes no bit.
    """
    end = first
    total = pruned = ones = twos = more = 0
    while end < size and rows[3 * end] == rows[3 * first]:
        count, kept = rows[3 * end + 1] >> 1, rows[3 * end + 1] & 1
        total += count
        pruned += count * (1 - kept)
        ones += kept & (count == 1)
        twos += kept & (count == 2)
        more += kept & (count > 2)
        end += 1
    return end, total, discounts[1] * ones + discounts[2] * twos + discounts[3] * more + pruned


@kernel
def interpolate(
    rows: I64, size: int, discounts: F64, rank: int, rank_bits: int, out: I64, backoffs: F32
) -> int:
    """Smooth whole contexts, the first of which has this rank; return how many there were."""
    first = contexts = 0
    while first < size:
        end, total, freed = freed_mass(rows, first, size, discounts)
        backoffs[contexts] = freed / total
        for row in range(first, end):
            count, lower = rows[3 * row + 1] >> 1, f64(float_from_bits(rows[3 * row + 2]))
            out[2 * row] = rows[3 * row + 2] >> 32 << rank_bits | rank + contexts
            out[2 * row + 1] = bits_of(
                f32((count - discounts[min(count, 3)] + freed * lower) / total)
            )
        first, contexts = end, contexts + 1
    return contexts
