"""The places in the int64 arrays that describe a file to the kernels."""

# The context: these numbers, padded to the size of a level, and then a level for each order.
ORDER, STEP_KERNEL = range(2)
IDLE_WORD = 2  # a word that no state need keep although it is marked, or -1
LEVEL = 16

START = 0  # of any level: the address of its first entry

# A level of a probing file. END and LAST_WINDOW are addresses.
STRIDE, SLOTS, RECIPROCAL, END, LAST_WINDOW, MOST_PROBES = range(1, 7)
MIDDLE_STRIDE, TOP_STRIDE = 16, 12
WINDOW = 4  # slots that are compared at once

# A level of a trie. A field is (its first bit in a record, its mask, the address of its bins or 0).
WIDTH, WORD_MASK, WORD_LIMIT = range(1, 4)
PROB, BACKOFF = 4, 7
POINTER_AT, POINTER_BITS, CHILDREN, OFFSETS, DIRECTORY, DIRECTORY_SHIFT = range(10, 16)

SCRATCH = 11  # int64 items that a walk needs for each token; kernels.py lays them out

SIGN = 1 << 31
UNMARKED = SIGN  # a backoff of -0.0: the n-gram is no context, so a state need not keep it

# A look-up gives a value: the backoff's bits, then the prob's. This one means no match.
NO_PROB = 0xFFFFFFFF
MISSING = (UNMARKED << 32 | NO_PROB) - 2**64
