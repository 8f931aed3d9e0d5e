"""Share out a build's memory, and refuse one that cannot fit."""

from __future__ import annotations

import os
from collections.abc import Sequence

from lmcore.config import Config
from lmcore.errors import InputError, warn
from lmcore.output import StrPath
from lmcore.spec import Needs
from lmcore.spill.room import check_disks, check_memory, size_text
from lmcore.spill.workspace import Workspace
from lmcore.table import MAX_ENTRIES
from lmcore.text.vocab import Vocabulary

# Bytes for each n-gram.
TABLE = 21
WHOLE_TABLE = 60  # with the arrays and the scratch of a backend that takes it in memory
_USUAL_FILE = 8

_BYTES_PER_WORD, _BYTES_PER_LETTER = 128, 3  # the index, the unigrams, and the builder's copies
_NEGLIGIBLE = 1 << 24
_MOST_CREDIBLE = 10**13
_OTHER_BACKENDS = "choose backend trie or ranked, which build within any bound"


def are_credible(counts: Sequence[int], source: StrPath) -> bool:
    """Whether a file is large enough for its header's counts, even compressed."""
    is_file = source != "-" and os.path.isfile(source)
    return sum(counts) <= (os.path.getsize(source) if is_file else _MOST_CREDIBLE)


def needs_of(config: Config, counts: Sequence[int]) -> Needs:
    if max(counts) > MAX_ENTRIES:
        raise InputError(f"one order has more than {MAX_ENTRIES:,} n-grams; prune the model")
    if needs := config.plugin.backend.needs:
        return needs(counts, config.options)
    is_streamed = config.plugin.implements("lmcore_build_streamed")
    return Needs(_USUAL_FILE * sum(counts), 0 if is_streamed else WHOLE_TABLE * sum(counts))


def plan_build(
    space: Workspace, vocab: Vocabulary, counts: Sequence[int], config: Config, out: StrPath | None
) -> None:
    """With no `out`, the model is to be held in memory."""
    needs = needs_of(config, counts)
    if out is None:
        size = max(needs) + (0 if space.spills else TABLE * sum(counts))
        remedy = "make a model file with `lmcore build -b ranked` or `lmcore train`, and load that"
        check_memory(f"holding {sum(counts):,} n-grams in {config}", size, remedy)
    check_room(space, f"building {config}", vocab, counts, needs, out, _OTHER_BACKENDS)


def check_room(
    space: Workspace,
    job: str,
    vocab: Vocabulary,
    counts: Sequence[int],
    needs: Needs,
    out: StrPath | None,
    remedy: str,
    *,
    spilled_per_ngram: int = TABLE,
) -> None:
    """Refuse a job that the machine cannot hold; else leave room in `space` for its `needs`.

    `job` is a phrase such as "building trie", and `remedy` is for too little memory.
    """
    task = f"{job} from {sum(counts):,} n-grams"
    words = _BYTES_PER_WORD * len(vocab) + _BYTES_PER_LETTER * len(vocab.spellings)
    check_memory(task, words + needs.memory, remedy)
    budget = space.budget
    if budget.bound and needs.memory > max(budget.whole // 2, _NEGLIGIBLE):
        warn(
            f"{job} holds about {size_text(needs.memory)} that cannot go to disk, and may pass "
            f"the memory bound by that much; to keep to it, {remedy}"
        )
    budget.set_aside(words + min(needs.memory, budget.whole // 2), "the model's words")
    if space.spills:
        spilled = max(spilled_per_ngram * sum(counts) - space.quarter, 0)
        check_disks(task, out, needs.file, space.folder, spilled)
