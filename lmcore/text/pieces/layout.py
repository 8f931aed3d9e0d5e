"""A piece model as the kernels read it.

Kernels write U+2581 as a plain space, in pieces and in normalised text alike. Neither has any
other use for a space.

A word is a stretch of a line that no piece can reach out of, so it can be cut on its own. In most
models a word ends before each space, and between a letter and a punctuation mark.
"""

from __future__ import annotations

from lmcore.kernel.records import F32, F64, I32, I64, U8, U32, Record, Scratch, per_item

SPACE_MARK = "\u2581".encode()
PACKED_SPACE_MARK = int.from_bytes(SPACE_MARK, "little")

# The roots of the trie: of the pieces, of the user's symbols among them, and of those symbols as
# they are spelled in text that is not yet normalised.
PIECES, SYMBOLS, RAW_SYMBOLS = -1, -2, -3

NOT_SIMPLE = 0xFF  # in `Rules.simple`
NO_ROOM, MALFORMED = -1, -2  # what kernels return in place of a size

NUMBER, EIGHT_BYTES, SIZED, FOUR_BYTES = 0, 1, 2, 5  # the types of a protocol buffer's fields

CACHE_BITS = 17
SLOT_BYTES, SLOT_PIECES = 24, 6  # the most that a word in the cache has


class Fields(Record):
    """The fields of some messages of a protocol buffer: an item of each array for each."""

    messages: U32
    tags: U32  # | number (29) | type (3) |
    values: U32  # of a number, or the bits of a float32
    starts: U32  # of the bytes of any other
    ends: U32


class Node(Record):
    """A slot of the trie's hash table. A node is known by the number of its slot."""

    edge: int  # | parent (32) | the bytes of the character that leads here (32) |; 0 if empty
    content: int  # | followers (32) | piece + 1, or 0 (32) |


class Trie(Record):
    nodes: Node
    size: int


class Rules(Record):
    """The model's normalisation."""

    units: U32  # a double array of what is replaced, whose values are places in `replacements`
    unit_count: int
    replacements: U8  # each ends with a zero; past their size come another zero and U+FFFD
    replacements_size: int
    simple: U8  # for each byte, the one ASCII byte that it becomes if ASCII follows it
    keeps_printable: bool  # each printable ASCII byte is simple, and becomes itself
    symbols: Trie
    starts_symbol: U8  # for each byte
    adds_prefix: bool
    adds_suffix: bool
    trims_spaces: bool


class Model(Record):
    serial: int  # tells this model's words from others' in a cache
    trie: Trie
    unknown: int  # the number that stands for a run of unknown characters: the last piece's + 1
    byte_pieces: U32  # for each byte, if the model has `byte_fallback`
    byte_fallback: bool
    breaks: U8  # at `first + 256 * second`: 1 if no piece reaches from one such byte to the other
    masks: U8  # SLOT_BYTES of ones, and as many of zeros
    merges: bool  # BPE, not unigram
    # For BPE:
    ranks: I32  # of each piece, the number of pieces with better scores
    has_symbols: bool
    # For unigram models:
    scores: F64  # of each piece, and of an unknown character; zeros for BPE
    largest_score: float  # in magnitude
    longest_piece: int
    compares_unrounded: bool  # a known piece's sum is weighed before it is rounded
    restarts_past: float  # a running sum of greater magnitude is set back to 0


class Key(Record):
    head: int  # a word's first SLOT_BYTES bytes, with zeros past its end
    middle: int
    rest: int
    owner: int  # | the model's serial (28) | the word's size (36) |


class Pending(Key):
    """A word whose slot is being fetched."""

    size: int
    slot: int


class Remembered(Key):
    """A slot of the cache of words, which fills one line of the CPU's cache."""

    limit: float  # the pieces hold after any running sum of less magnitude than this
    first_pieces: int  # two uint32s each; `Model.unknown` follows the last piece
    middle_pieces: int
    last_pieces: int


class Output(Record):
    """What a block of lines has been cut into so far."""

    text_size: int  # of the lines, normalised
    pieces: U32
    count: int
    unknown_text: U8  # a line for each run of unknown characters
    unknown_size: int


class Work(Scratch):
    """For unigram models: an item for each byte of a word. A step is | piece (32) | size (32) |."""

    steps: I64 = per_item(extra=1)  # the result: the step that starts here
    # Of the paths that end here:
    best: F32 = per_item(extra=1)
    second_best: F32 = per_item(extra=1)
    last_steps: I64 = per_item(extra=1)


class Merging(Scratch):
    """The same for BPE, of the symbol that starts here."""

    steps: I64 = per_item(extra=1)
    nodes: I32 = per_item(extra=1)
    sizes_before: I32 = per_item(extra=1)
    merged_nodes: I32 = per_item(extra=1)  # of it and the next together, if they are a piece
    heap: I64 = per_item(3, extra=1)
