"""The constants that the training kernels share with their callers."""

UNK, BOS, EOS = 0, 1, 2
SPECIAL_WORDS = "<unk>", "<s>", "</s>"

# The tally has a row for each order, and a row 0 for the empty n-gram. First, the n-gram that is
# being counted; then, totals. Columns SEEN + 1 to SEEN + 4 count the n-grams with that count.
KEY, INDEX, SINCE, EXTENSIONS, BANNED, THRESHOLD, FILLED, KEPT, SEEN = range(9)
TALLY_WIDTH = 16

# Row 0 also holds the windows read so far, and the longest n-gram that is being counted.
POSITION, LENGTH = SINCE, EXTENSIONS
