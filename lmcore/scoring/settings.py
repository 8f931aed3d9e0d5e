"""The places in the int64 array that tells the scoring kernels about a model and a request."""

QUERY, QUERY_CONTEXT, BLOCK, SCRATCH = 0, 1, 2, 3  # the backend's native query
LOOK_UP, LOOK_UP_CONTEXT = 4, 5  # the vocabulary's
STEP, STEP_CONTEXT = 6, 7  # the backend's native stepper
ORDER, WORDS, UNKNOWN = 8, 9, 10
BOS, EOS = 11, 12  # the ids around each sentence, or -1 for none
DETAIL = 13
SIZE = 14

# What DETAIL asks for besides each sentence's total.
TOTALS, UNKNOWNS, TOKENS = 0, 1, 2

# A cursor: the next sentence, its tokens already taken, and the pieces in the current block.
SENTENCE, TAKEN, PIECES = 0, 1, 2
