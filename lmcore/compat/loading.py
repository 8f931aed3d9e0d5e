"""Load a model so that it answers as KenLM would."""

from __future__ import annotations

import mmap

import numpy as np

from lmcore import stored
from lmcore.arpa.reader import read_arpa
from lmcore.config import default_config
from lmcore.model import Model
from lmcore.scoring import settings as at
from lmcore.table import Links, NgramTable, table_from_links


def load_as_kenlm(path: str, lazy: bool) -> Model:
    content = stored.open_binary(path, lazy)
    if content is None:
        config = default_config()
        config.check_runs()
        content = stored.build(_with_blanks(read_arpa(path).table), config)
    content.config.check_runs()
    lm = Model(content, threads=1)
    if content.foreign and not lazy:
        for array in content.image.values():
            array[:: mmap.PAGESIZE].sum()  # reads the file in order, not page by page at random
    if content.foreign and lm.vocab.bos is None:
        lm._scorer.settings[at.BOS] = lm.vocab.unknown  # as `build_binary -s` has it
    return lm


def _with_blanks(table: NgramTable) -> NgramTable:
    """List each missing n-gram with the score that backing off gives it.

    No score changes, but KenLM counts such blanks in the matched length, and keeps them in states.
    """
    if table.counts == tuple(map(len, table.levels)):
        return table
    links: list[Links] = []
    for level in table.levels:
        prob, blanks = level.prob.copy(), np.flatnonzero(np.isnan(level.prob))
        if links:
            paid = links[-1].backoff[level.context[blanks]]
            with np.errstate(over="ignore"):
                prob[blanks] = links[-1].prob[level.suffix[blanks]] + paid
        links.append(Links(level.word, level.suffix, prob, level.backoff))
    return table_from_links(table.vocab, links)
