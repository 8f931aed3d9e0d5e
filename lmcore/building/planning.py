"""Share out a build's memory, and refuse one that cannot fit."""

from __future__ import annotations

import os
from collections.abc import Sequence

from lmcore.config import Config
from lmcore.errors import InputError, warn
from lmcore.output import StrPath
from lmcore.spec import Needs
from lmcore.spill.memory import Budget, machine_bytes
from lmcore.spill.room import check_disks, check_memory, size_text
from lmcore.spill.workspace import Workspace
from lmcore.table import MAX_ENTRIES
from lmcore.text.vocab import Vocabulary

# Bytes for each n-gram.
TABLE = 21
WHOLE_TABLE = 60  # with the arrays and the scratch of a backend that takes it in memory
_USUAL_FILE = 8

_FILE_BESIDE_TABLE = 0.4  # the share of a file that is on tapes before its table is used up
_BYTES_PER_WORD, _BYTES_PER_LETTER = 128, 3  # the index, the unigrams, and the builder's copies
_NEGLIGIBLE = 1 << 24
_MOST_CREDIBLE = 10**13
_FRUGAL_BACKENDS = "trie", "ranked"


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
    needs, name = needs_of(config, counts), config.plugin.backend.name
    table = TABLE * sum(counts)
    if out is None:
        size = max(needs) + (0 if space.spills else table)
        remedy = "make a model file with `lmcore build -b ranked` or `lmcore train`, and load that"
        check_memory(f"holding {sum(counts):,} n-grams in {config}", size, remedy, rough=True)
        needs = needs._replace(memory=max(needs.memory - needs.file, 0))  # the model is not bounded
    spilled = None if config.plugin.implements("lmcore_build_streamed") else table
    remedy = f"choose backend {' or '.join(_FRUGAL_BACKENDS)}, which hold far less"
    if name in _FRUGAL_BACKENDS:
        remedy = f"give its values fewer bits, as with -b {name}:prob_bits=8,backoff_bits=8"
    check_room(space, f"building {config}", vocab, counts, needs, out, remedy, spilled=spilled)


def check_room(
    space: Workspace,
    job: str,
    vocab: Vocabulary,
    counts: Sequence[int],
    needs: Needs,
    out: StrPath | None,
    remedy: str = "use a larger machine",
    *,
    spilled: int | None = None,
    exact: bool = False,
) -> None:
    """Refuse a job that the machine cannot hold; else leave room in `space` for its `needs`.

    job      a phrase such as "building trie"
    remedy   for too little memory
    spilled  about the most bytes that it has on tapes, by default a table and some of the file
    exact    `needs.file` is no estimate, so a disk that is only a little too small is refused too
    """
    task = f"{job} from {sum(counts):,} n-grams"
    space.drop_buffers()
    check_memory(task, needs.memory, remedy)  # the words are in memory already
    words = _BYTES_PER_WORD * len(vocab) + _BYTES_PER_LETTER * len(vocab.spellings)
    budget = space.budget
    if budget.holds(words + needs.memory) or needs.memory <= _NEGLIGIBLE:
        budget.set_aside(words + needs.memory, f"{job} with {len(vocab):,} words")
    else:
        _pass_the_bound(budget, job, words, needs.memory, remedy)
    if space.spills:
        if spilled is None:
            spilled = TABLE * sum(counts) + int(_FILE_BESIDE_TABLE * needs.file)
        on_disk = max(spilled - space.quarter, 0)
        check_disks(task, out, needs.file, space.folder, on_disk, rough=not exact)


def _pass_the_bound(budget: Budget, job: str, words: int, held: int, remedy: str) -> None:
    """Small buffers could not keep it, and would be slow. But the machine must hold them."""
    budget.set_aside(words, "the process and the model's words")
    if budget.bound:
        warn(
            f"{job} holds about {size_text(held)} that cannot go to disk, and may pass the memory "
            f"bound by that much; raise the bound, or {remedy}"
        )
    budget.leave_buffers(min(budget.free, machine_bytes() - words - held) // 2)
