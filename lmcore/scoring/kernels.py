"""Cut sentences into blocks for a backend, and gather the scores that come back.

    block   BREAK <s> a b </s> BREAK <s> c d e | BREAK d e f g </s> ...
    piece             '------'           '---'             '------'

A piece is a run of one sentence's tokens. If it continues the sentence, the order - 1 words
before it are repeated as history. It is recorded as (sentence, place in block, length, tokens of
the sentence before it).
"""

from __future__ import annotations

import numpy as np

from lmcore.kernel.ops import F32, F64, I64, U8, U32, call, choose, f32, i64, kernel, tail
from lmcore.scoring import settings as at

BREAK = 0xFFFFFFFF


@kernel
def fill_block(
    settings: I64, ids: U32, offsets: I64, sentences: int, cursor: I64, tokens: U32, pieces: I64
) -> int:
    """Fill the next block and return its size: 0 at the end, -1 for an id out of range."""
    bos, eos, block = settings[at.BOS], settings[at.EOS], settings[at.BLOCK]
    sentence, taken = cursor[at.SENTENCE], cursor[at.TAKEN]
    size = count = 0
    highest = np.uint32(0)
    while sentence < sentences and size + settings[at.ORDER] + 2 <= block:
        words = offsets[sentence + 1] - offsets[sentence]
        history = min(taken, settings[at.ORDER] - 1)
        tokens[size], tokens[size + 1] = BREAK, bos
        size += 1 + (bos >= 0 and history == taken)
        length = min(words + (eos >= 0) - taken, block - size - history)
        source, target = tail(ids, offsets[sentence] + taken - history), tail(tokens, size)
        copied = history + min(length, words - taken)
        for word in range(copied):
            target[word] = source[word]
            highest = max(highest, source[word])
        if copied < history + length:
            target[copied] = eos
        piece = tail(pieces, 4 * count)
        piece[0], piece[1], piece[2], piece[3] = sentence, size + history, length, taken
        size, count, taken = size + history + length, count + 1, taken + length
        if taken == words + (eos >= 0):
            sentence, taken = sentence + 1, 0
    cursor[at.SENTENCE], cursor[at.TAKEN], cursor[at.PIECES] = sentence, taken, count
    return size if i64(highest) < settings[at.WORDS] else -1


@kernel
def drain_block(
    settings: I64,
    offsets: I64,
    cursor: I64,
    tokens: U32,
    pieces: I64,
    log10: F32,
    matched: U8,
    totals: F64,
    known_totals: F64,
    unknowns: I64,
    out_log10: F32,
    out_matched: U8,
    out_oov: U8,
) -> None:
    """Add a scored block to its sentences' results, left to right."""
    unknown, detail = settings[at.UNKNOWN], settings[at.DETAIL]
    for piece in range(0, 4 * cursor[at.PIECES], 4):
        sentence, first, length = pieces[piece], pieces[piece + 1], pieces[piece + 2]
        total = totals[sentence]
        if detail == at.UNKNOWNS:
            known, count = known_totals[sentence], 0
            for token in range(first, first + length):
                total += log10[token]
                known += choose(tokens[token] == unknown, f32(0), log10[token])
                count += tokens[token] == unknown
            known_totals[sentence] = known
            unknowns[sentence] += count
        else:
            for token in range(first, first + length):
                total += log10[token]
        totals[sentence] = total
        if detail == at.TOKENS:
            out = offsets[sentence] - offsets[0] + pieces[piece + 3] - first
            out += sentence if settings[at.EOS] >= 0 else 0
            for token in range(first, first + length):
                out_log10[out + token], out_matched[out + token] = log10[token], matched[token]
                out_oov[out + token] = tokens[token] == unknown


@kernel
def score_sentences(
    settings: I64,
    ids: U32,
    offsets: I64,
    sentences: int,
    cursor: I64,
    tokens: U32,
    pieces: I64,
    log10: F32,
    matched: U8,
    scratch: I64,
    totals: F64,
    known_totals: F64,
    unknowns: I64,
    out_log10: F32,
    out_matched: U8,
    out_oov: U8,
) -> int:
    """Run every block through a native query; return 0, or -1 for an id out of range."""
    while True:
        size = fill_block(settings, ids, offsets, sentences, cursor, tokens, pieces)
        if size <= 0:
            return size
        call(
            settings[at.QUERY], (settings[at.QUERY_CONTEXT], tokens, size, log10, matched, scratch)
        )
        drain_block(
            settings, offsets, cursor, tokens, pieces, log10, matched,
            totals, known_totals, unknowns, out_log10, out_matched, out_oov,
        )  # fmt: skip
