"""The contract between lmcore and its plug-ins: the hooks, and the objects that they exchange.

A plug-in is a module named in the `lmcore` entry-point group. It implements the hooks that it
needs under `@hookimpl`, taking only the arguments that it uses. One plug-in gives at most one
backend, and core calls only the chosen backend's hooks: once a model, never once a word.

Every command imports every plug-in, so leave heavy imports to the bodies of the hooks.
docs/spec.md says what a backend must compute; docs/plugins.md walks through writing one.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, Protocol, TypeAlias, runtime_checkable

import pluggy

from lmcore.limits import MAX_ORDER
from lmcore.native import Native

if TYPE_CHECKING:
    from pathlib import Path

    import click

    from lmcore.arpa import Listing
    from lmcore.arrays import Array
    from lmcore.spill import Column, Workspace
    from lmcore.table import Entries, NgramTable, StreamedTable
    from lmcore.text.vocab import Vocabulary

__all__ = [
    "BREAK",
    "CONTRACT",
    "MAX_ORDER",
    "Backend",
    "BaseQuery",
    "ExportFormat",
    "Foreign",
    "Image",
    "Native",
    "NativeQuery",
    "NativeStepper",
    "Needs",
    "Option",
    "Options",
    "QValueQuery",
    "Query",
    "ResidentQuery",
    "Stepper",
    "StreamedImage",
    "hookimpl",
]

CONTRACT = 1
BREAK = 0xFFFFFFFF  # in a stream of word ids: no history crosses this position

hookspec = pluggy.HookspecMarker("lmcore")
hookimpl = pluggy.HookimplMarker("lmcore")

Options: TypeAlias = Mapping[str, Any]  # every option of a backend, checked, with defaults
Image: TypeAlias = "Mapping[str, Array]"  # numeric arrays; read-only when mapped from a file
StreamedImage: TypeAlias = "Mapping[str, Column]"  # the same, with some of them on tapes


@dataclass(frozen=True)
class Option:
    """One `key=value` of a config string."""

    name: str
    type: type[bool | int | float | str]
    default: bool | int | float | str | None
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    affects_image: bool = True  # if not, it is never saved, and changing it rebuilds nothing


class Needs(NamedTuple):
    """About how many bytes a build takes."""

    file: int
    memory: int  # that cannot go to disk


@dataclass(frozen=True)
class Backend:
    """What a backend says of itself."""

    name: str
    summary: str
    options: tuple[Option, ...] = ()
    contract: int = CONTRACT
    # Backends with the same layout open each other's files as they are. Empty means `name`.
    layout: str = ""
    # Saved in each file, and passed to `lmcore_query` when that file is opened.
    layout_version: int = 1
    # Config strings that the conformance suite and the benchmark cover besides the default.
    variants: tuple[str, ...] = ()
    # Whether these options change the model's values.
    lossy: Callable[[Options], bool] = lambda options: False
    # None if it can run here with these options; else the cause and the remedy.
    obstacle: Callable[[Options], str | None] = lambda options: None
    # The devices that it could run on, a line each.
    devices: Callable[[], Sequence[str]] = lambda: ()
    # For so many n-grams of each order. With it, core refuses at once what cannot fit.
    needs: Callable[[Sequence[int], Options], Needs] | None = None


class Query(Protocol):
    """The least that a query is. It scores streams of word ids, and threads share it."""

    def score(self, tokens: Array, log10: Array, matched: Array) -> None:
        """Score each token after those before it, back to the last BREAK.

        `tokens` is uint32, starts with BREAK, and is otherwise in range. `<s>` and `</s>` are
        ordinary words in it. Fill `log10` (float32) and `matched` (uint8) at the same positions;
        what is left at a BREAK is ignored.
        """

    def table(self) -> NgramTable:
        """The n-grams, with the values that `score` uses."""


class Stepper(Protocol):
    """Looks up the suffixes of short rows of words, from which core advances states.

    `NativeStepper` is one that core's kernels can call.
    """

    def step(
        self, rows: Array, lengths: Array, prob: Array, matched: Array, backoffs: Array, kept: Array
    ) -> None:
        """Fill the last four arrays for each row.

        Row r is `rows[r, :lengths[r]]`, newest word first, of 1 to `order` words.

        prob[r], matched[r]  the probability and length of its longest listed suffix
        backoffs[r, k - 1]   the backoff of its last k words, or 0, for each k up to lengths[r]
        kept[r]              the length of its longest suffix that `keeps` (see `Level`)

        `rows` (uint32) and `backoffs` (float32) have `order` columns; the lengths are uint8.
        """


class BaseQuery:
    """A base for queries, which declares all that core asks of one. Override what you offer."""

    block: int = 1 << 16  # the most tokens that `score` wants at once; at least 128

    def score(self, tokens: Array, log10: Array, matched: Array) -> None:
        """See `Query.score`."""
        raise NotImplementedError(f"{type(self).__name__} must define `score`")

    def table(self) -> NgramTable:
        """See `Query.table`."""
        raise NotImplementedError(f"{type(self).__name__} must define `table`")

    def streamed_entries(self, space: Workspace) -> Iterator[Entries] | None:
        """The entries of `table()` in order, within the memory of `space`. None means to use that.

        Read the image by `space.steps`, which keeps a mapped file out of the resident size.
        """
        return None

    @property
    def native(self) -> Native | None:
        """A kernel to call in place of `score`, with no Python between the blocks:

        kernel(context, tokens: U32, count: int, log10: F32, matched: U8, scratch: I64)
        """
        return None

    def prepare(self) -> None:
        """Called once before any scoring, but not to export or convert: claim devices here."""

    def stepper(self) -> Stepper | None:
        """The object that advances states. For None, core derives one from `table()`."""
        return None


@runtime_checkable
class ResidentQuery(Protocol):
    """A further base, for a query that scores batches where they are."""

    @abstractmethod
    def score_resident(
        self, ids: Any, offsets: Any, bos: int | None, eos: int | None
    ) -> Sequence[Any]:
        """Score a batch that is in a device's memory, given the ids around each sentence.

        Returns (totals, log10, matched, oov, offsets), on that device.
        """


@runtime_checkable
class QValueQuery(Protocol):
    """A further base, for a query that has q-values."""

    @abstractmethod
    def q_values(self, ids: Array, offsets: Array, bos: bool, eos: bool) -> Array:
        """A float32 for each token, whose sum over a sentence is its total within rounding."""


class NativeQuery(BaseQuery):
    """A base for queries whose `native` kernel does all the scoring."""

    @property
    def native(self) -> Native:
        raise NotImplementedError(f"{type(self).__name__} must define `native`")

    def score(self, tokens: Array, log10: Array, matched: Array) -> None:
        import numpy as np

        each, more = self.native.scratch_items
        scratch = np.empty(len(tokens) * each + more, np.int64)
        self.native.kernel(self.native.context, tokens, len(tokens), log10, matched, scratch)


@dataclass(frozen=True)
class NativeStepper:
    """A stepper that is nothing but its kernel:

    kernel(context, rows: U32, lengths: U8, count: int,
           prob: F32, matched: U8, backoffs: F32, kept: U8)
    """

    native: Native

    def step(
        self, rows: Array, lengths: Array, prob: Array, matched: Array, backoffs: Array, kept: Array
    ) -> None:
        found = prob, matched, backoffs, kept
        self.native.kernel(self.native.context, rows, lengths, len(lengths), *found)


@dataclass(frozen=True)
class Foreign:
    """Another tool's model file, opened in place."""

    vocab: Vocabulary
    counts: tuple[int, ...]  # n-grams of each order
    image: Image  # passed to this plug-in's `lmcore_query`


@dataclass(frozen=True)
class ExportFormat:
    """Another tool's file format, which `lmcore export --format NAME` writes."""

    name: str
    summary: str  # a noun phrase, such as "KenLM's probing binary"
    write: Callable[[Listing, BinaryIO], int]  # returns the number of n-grams written
    suffixes: tuple[str, ...] = ()  # of the file names that promise this format, such as ".klm"


@hookspec(firstresult=True)
def lmcore_describe() -> Backend | None:
    """Describe this plug-in's backend."""


@hookspec(firstresult=True)
def lmcore_build(table: NgramTable, options: Options) -> Image | None:
    """Lay the n-grams out as named arrays. Core saves and maps them."""


@hookspec(firstresult=True)
def lmcore_build_streamed(table: StreamedTable, options: Options) -> StreamedImage | None:
    """Make the same image as `lmcore_build`, within the memory of `table.space`. Optional.

    Each order may be discarded once it has been read.
    """


@hookspec(firstresult=True)
def lmcore_query(
    image: Image, options: Options, order: int, vocab: Vocabulary, layout_version: int
) -> Query | None:
    """Make the object that scores with an image, just built or mapped from a file."""


@hookspec(firstresult=True)
def lmcore_state(query: Query) -> Stepper | None:
    """Make the object that advances states, in place of `BaseQuery.stepper`."""


@hookspec(firstresult=True)
def lmcore_open(path: Path, head: bytes) -> Foreign | None:
    """Open another tool's file if `head`, its first bytes, shows it to be this backend's."""


@hookspec
def lmcore_formats() -> Sequence[ExportFormat] | None:
    """Other tools' formats that this plug-in writes. It needs no backend."""


@hookspec
def lmcore_commands() -> Sequence[click.Command] | None:
    """Commands to add to `lmcore`."""
