"""The first pass of scoring a window of tokens, which is the same in every packed trie."""

from __future__ import annotations

from lmcore.kernel.ops import F32, U8, U32, i64, inline, prefetch
from lmcore.spec import BREAK
from lmcore_packed.bits import prefetch_bits


@inline
def score_unigrams(
    unigrams: tuple[F32, U8, int],
    tokens: U32,
    count: int,
    log10: F32,
    matched: U8,
    bigrams: tuple[U32, U32, U32],
) -> int:
    """Score each token as a unigram, and list the bigrams, last first; return how many there are.

    `unigrams` is their values, their pointers, and the bits from one pointer to the next.
    `bigrams` takes each one's first word, its last word, and the position of that.
    """
    (values, pointers, stride), (firsts, lasts, positions) = unigrams, bigrams
    for position in range(count):
        prefetch(values, 2 * i64(tokens[position]))
    size, after = 0, BREAK
    for back in range(count):
        position = count - 1 - back
        word = i64(tokens[position])
        if word != BREAK:
            log10[position], matched[position] = values[2 * word], 1
            if after != BREAK:
                log10[position + 1] += values[2 * word + 1]
                prefetch_bits(pointers, after * stride, stride)
                firsts[size], lasts[size], positions[size] = word, after, position + 1
                size += 1
        after = word
    return size
