"""The places in a rule's record, and in the context of the model's kernels.

Rule r, an n-gram, has record r + 1. Record 0 is all zeros, and stands for a break.

    PROB      float32: that of its longest listed suffix, which is itself unless it is a filler
    BACKOFF   float32
    SUFFIX    the record of the n-gram without its leftmost word
    SIZES     keeps << 16 | its words << 8 | the words of that longest listed suffix
"""

PROB, BACKOFF, SUFFIX, SIZES = range(4)
FIELDS = 4
KEEPS = 1 << 16

CELLS, RECORDS, TEXT, EDGES = range(4)  # addresses
ORDER, WORDS, ROOT, UNKNOWN, WALLED = range(4, 9)  # UNKNOWN is a record; WALLED is Alphabet.end

STEP_TEXT = 1 << 15  # the bytes in which the stepper spells its rows
