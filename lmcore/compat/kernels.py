"""KenLM's calls on one sentence or one word, as built-in functions.

Each returns False for anything unusual, a NUL included, and leaves it to the path in Python.
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel import cpython as py
from lmcore.kernel.ops import (
    F32,
    I64,
    U8,
    U32,
    f32,
    i64,
    inline,
    kernel,
    on_stack,
    pointer_to,
    tail,
)
from lmcore.scoring import settings as at
from lmcore.scoring.kernels import score_sentences
from lmcore.scoring.single_kernels import look_up, next_state, read_state, score_after, word_id
from lmcore.text.kernels import RETURN, copy_line, split

MAX_LINE = 1 << 20  # longer lines are worth releasing the GIL for
SETTINGS = at.SIZE  # `on_stack` takes a literal or a global


@inline
def has_nul(text: U8, size: int) -> bool:
    found = False
    for place in range(size):
        found |= text[place] == 0
    return found


@inline
def set_items(target: int, first: int, second: int, third: int) -> int:
    """Fill the first three places of a new tuple, which takes over the references."""
    if target and first and second and third:
        py.set_tuple_item(target, 0, first)
        py.set_tuple_item(target, 1, second)
        py.set_tuple_item(target, 2, third)
        return target
    for item in (target, first, second, third):
        py.drop_reference(item)
    return 0


@inline
def new_full_score(log10: float, matched: int, oov: bool) -> int:
    return set_items(py.new_tuple(3), py.new_float(log10), py.new_int(matched), py.new_bool(oov))


@inline
def new_full_scores(log10: F32, matched: U8, oov: U8, words: int, tokens: int) -> int:
    scores: int = py.new_tuple(tokens)
    for token in range(tokens if scores else 0):
        score = new_full_score(log10[token], i64(matched[token]), token < words and oov[token] > 0)
        if score == 0:
            py.drop_reference(scores)
            return 0
        py.set_tuple_item(scores, token, score)
    return scores


@inline
def new_total(log10: F32, tokens: int) -> int:
    total = f32(0)
    for token in range(tokens):
        total += log10[token]
    number: int = py.new_float(total)
    return number


@inline
def scored(settings: I64, text: U8, edges: U32, words: int, full: bool) -> int:
    """The result for a sentence that has been split; `memory` is laid out below."""
    tokens = words + (settings[at.EOS] >= 0)
    block = settings[at.BLOCK] = min(settings[at.BLOCK], words + settings[at.ORDER] + 4)
    memory = py.allocate(block * (8 * settings[at.SCRATCH] + 9) + 10 * tokens)
    if memory == 0:
        return int(py.new_bool(0))
    scratch = pointer_to(memory, np.int64)
    numbers = memory + 8 * block * settings[at.SCRATCH]
    block_ids, block_log10 = (
        pointer_to(numbers, np.uint32),
        pointer_to(numbers + 4 * block, np.float32),
    )
    ids, log10 = tail(block_ids, 2 * block), tail(block_log10, block + tokens)
    block_matched = pointer_to(numbers + 8 * (block + tokens), np.uint8)
    matched, oov = tail(block_matched, block), tail(block_matched, block + tokens)

    offsets, cursor, pieces = on_stack(2, np.int64), on_stack(3, np.int64), on_stack(4, np.int64)
    unused = on_stack(1, np.float64)
    offsets[0], offsets[1], cursor[at.SENTENCE], cursor[at.TAKEN], unused[0] = 0, words, 0, 0, 0
    look_up(settings, text, edges, words, ids)
    score_sentences(
        settings, ids, offsets, 1, cursor, block_ids, pieces, block_log10, block_matched, scratch,
        unused, unused, pieces, log10, matched, oov,
    )  # fmt: skip
    result = (
        new_full_scores(log10, matched, oov, words, tokens) if full else new_total(log10, tokens)
    )
    py.release(memory)
    return result


@kernel
def score_line(bound: int, arguments: I64, count: int) -> int:
    """score_line(sentence, bos, eos, full) -> the float32 total, or a tuple of full scores"""
    bos, eos = py.is_true(arguments[1]), py.is_true(arguments[2])
    if bos < 0 or eos < 0:
        return 0
    size = on_stack(1, np.int64)
    line = py.utf8_of(arguments[0], size)
    if line == 0 or size[0] > MAX_LINE or has_nul(pointer_to(line, np.uint8), size[0]):
        return int(py.new_bool(0))
    memory = py.allocate(5 * size[0] + 192)
    if memory == 0:
        return int(py.new_bool(0))
    edges, text = pointer_to(memory, np.uint32), pointer_to(memory + 4 * size[0] + 96, np.uint8)
    copy_line(pointer_to(line, np.uint8), size[0], text)
    words = split(text, size[0] + 1, RETURN, edges, on_stack(2, np.int64))

    shared, settings = py.bound_array(bound), on_stack(SETTINGS, np.int64)
    for place in range(SETTINGS):
        settings[place] = shared[place]
    settings[at.BOS], settings[at.EOS] = (
        shared[at.BOS] if bos else -1,
        shared[at.EOS] if eos else -1,
    )
    settings[at.DETAIL] = at.TOKENS
    result = scored(settings, text, edges, words, py.is_true(arguments[3]) > 0)
    py.release(memory)
    return result


@inline
def spelled_id(settings: I64, word: int) -> int:
    """The id of a word that is given as text; -1 for anything unusual."""
    size = on_stack(1, np.int64)
    text = py.utf8_of(word, size)
    return (
        word_id(settings, word) if text and not has_nul(pointer_to(text, np.uint8), size[0]) else -1
    )


@kernel
def find(bound: int, arguments: I64, count: int) -> int:
    """find(word) -> id"""
    word = spelled_id(py.bound_array(bound), arguments[0])
    return int(py.new_int(word) if word >= 0 else py.new_bool(0))


@kernel
def advance(bound: int, arguments: I64, count: int) -> int:
    """advance(state, word) -> ((log10, matched, oov), state)"""
    settings, row, found = py.bound_array(bound), on_stack(40, np.uint32), on_stack(2, np.uint8)
    word, length = (
        spelled_id(settings, arguments[1]),
        read_state(settings, arguments[0], tail(row, 1)),
    )
    if word < 0 or length < 0:
        return int(py.new_bool(0))
    row[0] = word
    log10 = score_after(settings, row, length, found)
    score = new_full_score(log10, i64(found[0]), word == settings[at.UNKNOWN])
    return py.new_pair(score, next_state(arguments[0], length, word, i64(found[1])))
