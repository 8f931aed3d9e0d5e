"""A reverse trie: one level an order, its entries sorted by (suffix, leftmost word).

    tags      the low byte of each entry's word
    records   | rest of the word | prob code | backoff code | rest of ...   packed, low bits first
    pointers  entry e is the suffix of entries pointer[e] to pointer[e + 1] of the next level
    fences    tier 0: the word of every 32nd entry; tier 1: of every 512th; ...   uint32

If a word takes less than a byte there are no tags, and the records hold all of it. A unigram's
index is its word, so the first level has only pointers and pairs of float32 (prob, backoff).

Codes: a code below the length of its dictionary is an index into it; any other is the value's
float32 encoding minus a base. A filler's prob is NaN. A backoff is +0.0 only if its entry does not
keep, and is -0.0 if the entry keeps though its backoff is zero.

Pointers are packed whole, or else in Elias-Fano blocks of 32 entries, and so of 33 pointers:

    block     | first pointer (32) | L (5) | sum of L in the blocks before (27) | unary (64) |
    low bits  33 fields of L bits a block: those of each pointer's distance from the first
    unary     bit k + (distance k >> L) is set for each k; L is the least for which that fits
"""

PADDING = 8  # bytes after a bit array, so that any field can be read with one 64-bit load

TAG = 8  # bits
LEAF_SHIFT = 5  # a search ends among 32 entries
FAN_SHIFT = 4  # and each tier of fences narrows it 16 times
LEAF, FAN = 1 << LEAF_SHIFT, 1 << FAN_SHIFT
TIERS = 7  # enough for any count of entries that fits 32 bits

BLOCK_SHIFT = 5
BLOCK = 1 << BLOCK_SHIFT
LOW_WIDTH_SHIFT, LOW_PLACE_SHIFT = 32, 37

# The image's array "field widths" has a row for each level, with these columns.
COUNT, TAG_BITS, WORD_BITS, PROB_BITS, BACKOFF_BITS = range(5)  # WORD_BITS leaves the tag out
PROB_BASE, BACKOFF_BASE, POINTER_BITS = range(5, 8)
COLUMNS = 8
ELIAS_FANO = -1  # as POINTER_BITS

# The kernels' context is the order, then that row for each level, followed by these: addresses,
# each dictionary's with its length after it, and one for each tier of fences.
ORDER = 0
TAGS, RECORDS, POINTERS, LOW_BITS, PROBS, BACKOFFS, FENCES = 8, 9, 10, 11, 12, 14, 16
LEVEL_SIZE = FENCES + TIERS

SCRATCH = 6  # int64 items for each search: four uint32 of its own, and a place in each tier's list
