"""An n-gram table whose columns may be on disk, and so are read in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from lmcore.spill.tape import Column, Tape
from lmcore.spill.workspace import Workspace
from lmcore.table.joins import child_starts_of
from lmcore.table.levels import Entries, Level, NgramTable
from lmcore.text.vocab import Vocabulary


@dataclass(frozen=True)
class StreamedLevel:
    """The columns of a `Level`."""

    word: Column
    suffix: Column
    prob: Column
    backoff: Column
    context: Column
    keeps: Column

    def __len__(self) -> int:
        return len(self.word)


@dataclass(frozen=True)
class StreamedTable:
    """The same entries as an `NgramTable` has. It lasts as long as its workspace."""

    space: Workspace
    vocab: Vocabulary
    levels: tuple[StreamedLevel, ...]
    counts: tuple[int, ...]  # the listed n-grams of each order

    @classmethod
    def of(cls, table: NgramTable, space: Workspace | None = None) -> StreamedTable:
        levels = tuple(StreamedLevel(**vars(level)) for level in table.levels)
        return cls(space or Workspace.in_memory(), table.vocab, levels, table.counts)

    @property
    def order(self) -> int:
        return len(self.levels)

    def child_starts(self, n: int) -> Tape:
        """As `NgramTable.child_starts`. Discard the tape when it has served."""
        return child_starts_of(self.space, self.levels[n].suffix, len(self.levels[n - 1]))

    def entries(self) -> Iterator[Entries]:
        for n, level in enumerate(self.levels, 1):
            columns = level.word, level.suffix, level.prob, level.backoff
            for some in self.space.steps(len(level)):
                yield Entries(n, *(column[some] for column in columns))

    def in_memory(self) -> NgramTable:
        """This table is used up."""
        levels = []
        for n, level in enumerate(self.levels, 1):
            levels.append(Level(*(column[:] for column in vars(level).values())))
            self.discard(n)
        return NgramTable(self.vocab, tuple(levels))

    def discard(self, n: int) -> None:
        """Give back the room of order n, which must not be read again."""
        for column in vars(self.levels[n - 1]).values():
            if isinstance(column, Tape):
                column.discard()
