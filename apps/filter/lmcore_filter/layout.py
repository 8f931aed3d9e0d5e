"""The row that the kernels keep for each line of a block.

    {"id": 1, "text": "a\\nb"}
    ^START                  ^CUT = RESUME: the perplexity goes in here      END is after the LF

Where a record has a perplexity already, CUT and RESUME are the two ends of that value. LINES counts
the lines of the record's text, and is 0 for a record that has none.
"""

START, CUT, RESUME, END, LINES, IS_BAD, WIDTH = range(7)
