"""A reverse trie: one level an order, its entries sorted by (suffix, leftmost word).

    records   | word | prob code | backoff code | word | prob code | ...   packed, low bits first
    pointers  entry e is the suffix of entries pointer[e] to pointer[e + 1] of the next level
    fences    tier 0: the word of every 16th entry; tier 1: of every 256th; ...   uint32

A unigram's index is its word, so its record has no word and its level no fences.

Codes: a code below the length of its dictionary is an index into it; any other is the value's
float32 encoding minus a base. A filler's prob is NaN. A backoff is +0.0 only if its entry does not
keep, and is -0.0 if the entry keeps though its backoff is zero.

Pointers are packed whole, or else in Elias-Fano blocks of 32 entries, and so of 33 pointers:

    block     | first pointer (32) | L (5) | sum of L in the blocks before (27) | unary (64) |
    low bits  33 fields of L bits a block: those of each pointer's distance from the first
    unary     bit k + (distance k >> L) is set for each k; L is the least for which that fits
"""

PADDING = 8  # bytes after a bit array, so that any field can be read with one 64-bit load

LEAF_SHIFT = 4  # a search ends among 16 records
FAN_SHIFT = 4  # and each tier of fences narrows it 16 times
LEAF, FAN = 1 << LEAF_SHIFT, 1 << FAN_SHIFT
TIERS = 7  # enough for 2^32 entries

BLOCK_SHIFT = 5
BLOCK = 1 << BLOCK_SHIFT
LOW_WIDTH_SHIFT, LOW_PLACE_SHIFT = 32, 37

# The image's array "field widths" has a row for each level, with these columns.
COUNT, WORD_BITS, PROB_BITS, BACKOFF_BITS, PROB_BASE, BACKOFF_BASE, POINTER_BITS = range(7)
COLUMNS = 7
ELIAS_FANO = -1  # as POINTER_BITS

# The kernels' context is the order, then that row for each level, followed by these: addresses,
# each dictionary's with its length after it, and one for each tier of fences.
ORDER = 0
RECORDS, POINTERS, LOW_BITS, PROBS, BACKOFFS, FENCES = 7, 8, 9, 10, 12, 14
LEVEL_SIZE = FENCES + TIERS

SCRATCH = 6  # int64 items for each search: four uint32 of its own, and a place in each tier's list
