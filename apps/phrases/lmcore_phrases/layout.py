"""The arrays of an index, and the limits that their fields set.

A word is its vocabulary id plus one. GAP stands before and after every sentence.

    source        GAP  le  chat  GAP  ...        target        GAP  the  cat  GAP  ...
    rlp[2k]        -   R:L  R:L   -              target_rl      -   R:L  R:L   -
    rlp[2k + 1]    t    P    P    t              link_starts    0    0    1    2

R:L is the rightmost and leftmost word that a word is linked to, 16 bits each, counted from the
start of the other sentence; P is a word's place in its own; t is where the next sentence's
translation starts in `target`. `links` holds source:target places, 16 bits each, sorted by target.

`suffixes` sorts the positions of the source's words; those of word w start at `firsts[w]`.

`lexicon` is a hash table with linear probing, whose size is a power of two. A slot is two int64s,
source:target words (0 if empty), then the float32s -log10 p(e|f) : -log10 p(f|e).
"""

from __future__ import annotations

VERSION = 1

GAP = 0
FIELD = 16
FIELD_MASK = (1 << FIELD) - 1
UNALIGNED = FIELD_MASK  # an R:L that changes neither a maximum of R nor a minimum of L

MAX_SENTENCE = FIELD_MASK
MAX_ITEMS = (1 << 31) - 1  # the words and gaps of one side, or the links

LEXICON_MULTIPLIER = -0x61C8864680B583EB  # a key's home is the high bits of its product with this
NEVER = 99.0  # the cost of a probability of zero
