"""Score text, a block of lines at a time, in constant memory."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lmcore.arrays import Array
from lmcore.scoring.advice import Advice
from lmcore.scoring.batch import Perplexity
from lmcore.scoring.scorer import Request, Scorer, Scores
from lmcore.text.reader import read_blocks
from lmcore.text.vocab import Vocabulary, word_ids
from lmcore.text.words import Words, gather_blocks, split_words
from lmcore.threads import ordered_map

_TEXT_BLOCK = 1 << 20  # the Python between blocks runs on cold caches, so keep it rare

# Sentences, or the path of a file of them.
Lines = Iterable[str | bytes] | os.PathLike[str]


class Scored(NamedTuple):
    words: Words
    ids: Array
    scores: Scores


def block_size(scorer: Scorer, source: object = None, threads: int = 1) -> int:
    """The bytes of text to score at once.

    They fill one of the backend's blocks, and are more for a file with plenty for every thread.
    """
    share = 0
    if isinstance(source, str | os.PathLike):
        with contextlib.suppress(OSError, ValueError):
            share = min(os.path.getsize(source) // (8 * threads), 4 * _TEXT_BLOCK)
    return max(_TEXT_BLOCK, share, min(4 * scorer.block, 1 << 26))


def blocks_of(lines: Lines, size: int = _TEXT_BLOCK) -> Iterator[bytes | Array]:
    if isinstance(lines, os.PathLike):
        return read_blocks(lines, size=size)
    return gather_blocks(lines, size)


def score_blocks(
    blocks: Iterable[bytes | Array],
    scorer: Scorer,
    vocab: Vocabulary,
    request: Request,
    advice: Advice,
    threads: int,
    may_wait: bool,
) -> Iterator[Scored]:
    def score(block: bytes | Array) -> Scored:
        words = split_words(block)
        ids = word_ids(vocab, words)
        advice.watch(words, ids)
        return Scored(words, ids, scorer.score(ids, words.offsets, request))

    return ordered_map(score, blocks, threads, may_wait=may_wait)


def summed(parts: Iterable[tuple[int, Scores]], eos: bool) -> Perplexity:
    """Add up (words, scores) sentence by sentence, so that the blocks' sizes change nothing."""
    log10 = known = 0.0
    tokens = unknowns = sentences = 0
    for words, scores in parts:
        log10 = float(np.cumsum(np.append(log10, scores.totals))[-1])
        known = float(np.cumsum(np.append(known, scores.known_totals))[-1])
        tokens += words + len(scores.totals) * eos
        unknowns += int(scores.unknowns.sum())
        sentences += len(scores.totals)
    return Perplexity(log10, known, tokens, unknowns, sentences)
