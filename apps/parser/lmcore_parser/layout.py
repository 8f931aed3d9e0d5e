"""The numbers that the host, the CPU kernels and kernels.cl agree on.

A *label* is a base symbol such as NP, and a *symbol* is one of its substates. A *tile* is up to
16 substates of one label, whose scores make one vector. Tables of integers travel packed:

    packed:  where part 0 starts | where part 1 starts | ... | part 0 | part 1 | ...

The outside pass is the inside pass with each rule A -> B C turned round. Every step scores a
target on the span (i, j) from an operand X between i and a pivot p, and Y between p and j:

    step        target      X           Y           pivots
    PARENT      inside A    inside B    inside C    i < p < j
    LEFT        outside B   outside A   inside C    j < p
    RIGHT       outside C   inside B    outside A   p < i
    UNARY + side            the same span's score before its unary step
"""

LANES = 16  # of a vector in lmcore.kernel.vectors
MAX_WORDS = 255

INSIDE, OUTSIDE = 0, 1
PARENT, LEFT, RIGHT, UNARY = 0, 1, 2, 3
STEPS = 5

# What the fine pass computes: log scores of best derivations, or sums whose powers of two are
# either preset from the coarse pass or found on the way.
VITERBI, PRESET, ADAPTIVE = 0, 1, 2
NO_SCALE = -(1 << 28)  # the power of two of a vector of zeros

# The parts of a coarse grammar's index, and the items of its COUNTS.
COUNTS, RULE_STARTS, OPERANDS, TAG_STARTS, TAGS, TILE_RANGES, USE_STARTS, USES = range(8)
SYMBOLS, PHRASAL, ROOT_SYMBOL, RULES = range(4)
UNARY_TABLES = 12  # those before are numbered 4 * step + 2 * (B is a word) + (C is)
UNROLL = 4  # a target's coarse rules are padded to a multiple of this

# The parts of a fine grammar's index, after COUNTS, and the items of its COUNTS.
CLUSTERS, GROUPS, BLOCKS, PICKS, ENTRY_STARTS, ENTRIES, SIZES, LABELS = range(1, 9)
TILES, ROOT_TILE, ROWS = range(3)

# The parts of a batch's plan, after COUNTS, and the items of its COUNTS.
SENTENCES, WORDS, KEEP, RANKS, QUEUES, ITEMS = range(1, 7)
BATCH, LONGEST, SLOTS, KEEP_WORDS = range(4)

# A record of SENTENCES. One of ITEMS is as long: the sentence, i, j and the tile.
LENGTH, FIRST_WORD, FIRST_SPAN, FIRST_LINK = range(4)
RECORD = 4
