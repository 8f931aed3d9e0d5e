"""What the compiler and the loops agree on."""

END = 256  # the symbol that follows a stream's last byte

# The context holds the addresses of these tables, and then two numbers.
CELLS, KEYS, MOVES, CLASSES, ACCEPT_STARTS, ACCEPTS, RULES, ROOTS, WIDTH, STACK_ROOM = range(10)

# A row of KEYS is one literal under one condition. SHORTER is 1 + the key of its longest prefix.
RULE, HEAD, LENGTH, SHORTER = range(4)
KEY_FIELDS = 4

# A row of RULES. The states start the automata of its head alone and its trailing context alone.
FLAGS, PUSHED, HEAD_STATE, TRAIL_STATE = range(4)
RULE_FIELDS = 4
OUTPUT, SPAN, POP, HALT = 1, 2, 4, 8

# A row of ROOTS, for each condition: its trie, and its automaton within and at the start of a line.
TRIE, AUTOMATON, LINE_AUTOMATON = range(3)
ROOT_FIELDS = 3
ALWAYS, INITIAL = 0, 1  # conditions; the symbols of the stack follow

# A row for each stream. HALTED is -1, or where it halted or failed.
AT, STOP, FIRST, DEPTH, REPORTS, HALTED = range(6)
STREAM_FIELDS = 6

# A report is: stream, its number within the stream, rule, start, end.
REPORT_FIELDS = 5

STREAMS = 64  # that a greedy run interleaves

# What a loop returns, if not a count of reports.
FULL, TOO_DEEP, EMPTY = -1, -2, -3
