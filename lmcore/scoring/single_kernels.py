"""One sentence or one word at a time, as built-in functions: the call is most of the cost.

Each returns False for anything unusual, and leaves it to the general path in Python.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel import cpython as py
from lmcore.kernel.ops import (
    I64,
    U8,
    U32,
    call,
    f32,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    tail,
)
from lmcore.scoring import settings as at
from lmcore.text.kernels import RETURN, copy_line, split

BREAK = 0xFFFFFFFF
MAX_LINE = 1 << 14  # longer lines are worth releasing the GIL for
MAX_WORD = 192


@inline
def look_up(settings: I64, text: U8, edges: U32, words: int, ids: U32) -> None:
    context = settings[at.LOOK_UP_CONTEXT]
    call(settings[at.LOOK_UP], (context, text, edges, words, settings[at.UNKNOWN], ids))


@inline
def line_total(settings: I64, line: U8, size: int, bos: bool, eos: bool, memory: int) -> float:
    """The sentence's total; NaN if it does not fit one block. `memory` is laid out below."""
    most = size // 2 + 4
    scratch = pointer_to(memory, np.int64)
    memory += 8 * most * settings[at.SCRATCH]
    tokens, log10 = pointer_to(memory, np.uint32), pointer_to(memory + 4 * most, np.float32)
    edges = pointer_to(memory + 8 * most, np.uint32)
    matched = pointer_to(memory + 16 * most + 64, np.uint8)
    text = tail(matched, most)
    copy_line(line, size, text)
    words = split(text, size + 1, RETURN, edges, on_stack(2, np.int64))
    first = 1 + (bos and settings[at.BOS] >= 0)
    count = first + words + eos
    if count > settings[at.BLOCK]:
        return np.nan
    tokens[0], tokens[1] = BREAK, settings[at.BOS]
    look_up(settings, text, edges, words, tail(tokens, first))
    tokens[first + words] = settings[at.EOS]
    call(settings[at.QUERY], (settings[at.QUERY_CONTEXT], tokens, count, log10, matched, scratch))
    total = 0.0
    for token in range(first, count):
        total += log10[token]
    return total


@kernel
def score_line(bound: int, arguments: I64, count: int) -> int:
    """score_line(sentence, bos, eos) -> total"""
    settings, size = py.bound_array(bound), on_stack(1, np.int64)
    bos, eos = py.is_true(arguments[1]), py.is_true(arguments[2])
    if bos < 0 or eos < 0:
        return 0
    line = py.utf8_of(arguments[0], size)
    total = np.nan
    if line and size[0] <= MAX_LINE:
        memory = py.allocate((size[0] // 2 + 4) * (8 * settings[at.SCRATCH] + 19) + 192)
        if memory:
            total = line_total(
                settings, pointer_to(line, np.uint8), size[0], bos > 0, eos > 0, memory
            )
            py.release(memory)
    return py.new_float(total) if total == total else py.new_bool(0)


@inline
def word_id(settings: I64, word: int) -> int:
    """The id of a word given as text or as an id; -1 for anything unusual."""
    size, found = on_stack(1, np.int64), on_stack(1, np.uint32)
    source = py.utf8_of(word, size)
    if source == 0:
        return py.index_below(word, settings[at.WORDS])
    if not 0 < size[0] <= MAX_WORD:
        return -1
    text, edges = on_stack(256, np.uint8), on_stack(2, np.uint32)
    for byte in range(size[0]):
        text[byte] = pointer_to(source, np.uint8)[byte]
    edges[0], edges[1] = 0, size[0]
    look_up(settings, text, edges, 1, found)
    return i64(found[0])


@inline
def read_state(settings: I64, state: int, row: U32) -> int:
    """Put a state's words in `row`, newest first; return their number, or -1 if it is no state."""
    if not py.flags_of(state) & py.TUPLE_SUBCLASS:
        return -1
    length: int = py.tuple_size(state)
    if length >= settings[at.ORDER]:
        return -1
    for place in range(length):
        word = py.index_below(py.tuple_item(state, length - 1 - place), settings[at.WORDS])
        if word < 0:
            return -1
        row[place] = word
    return length


@inline
def next_state(state: int, length: int, word: int, kept: int) -> int:
    """The last `kept` words of the state and the new word."""
    following: int = py.new_tuple(kept)
    if following and kept:
        for place in range(kept - 1):
            item = py.tuple_item(state, length - kept + 1 + place)
            py.add_reference(item)
            py.set_tuple_item(following, place, item)
        py.set_tuple_item(following, kept - 1, py.new_int(word))
    return following


@inline
def score_after(settings: I64, row: U32, length: int, found: U8) -> float:
    """The score of row[0] after the `length` words behind it; `found` gets (matched, kept)."""
    prob, backoffs = on_stack(2, np.float32), on_stack(32, np.float32)
    sizes, step, context = on_stack(3, np.uint8), settings[at.STEP], settings[at.STEP_CONTEXT]
    sizes[0] = length + 1
    call(step, (context, row, sizes, 1, prob, found, backoffs, tail(found, 1)))
    score: float = prob[0]
    if found[0] <= length:
        sizes[0] = length
        unused = tail(sizes, 1)
        call(step, (context, tail(row, 1), sizes, 1, tail(prob, 1), unused, backoffs, unused))
        for k in range(i64(found[0]), length + 1):
            score = f32(score + backoffs[k - 1])
    return score


@kernel
def advance(bound: int, arguments: I64, count: int) -> int:
    """advance(state, word) -> (log10, state)"""
    settings, row, found = py.bound_array(bound), on_stack(40, np.uint32), on_stack(2, np.uint8)
    word = word_id(settings, arguments[1])
    length = read_state(settings, arguments[0], tail(row, 1))
    if word < 0 or length < 0:
        return py.new_bool(0)
    row[0] = word
    score = score_after(settings, row, length, found)
    state = next_state(arguments[0], length, word, i64(found[1]))
    return py.new_pair(py.new_float(score), state)
