"""What is done to text before its words are read. Training and scoring must do the same."""

from __future__ import annotations

import copy
import weakref
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import xxhash

from lmcore.arrays import Array
from lmcore.errors import FormatError, InputError, file_error, shown, warn
from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.output import StrPath, as_path
from lmcore.text.pieces.fit import sampled_words, strangers
from lmcore.text.recipes import RECIPES
from lmcore.text.vocab import Vocabulary
from lmcore.text.words import as_bytes

if TYPE_CHECKING:  # every command imports this module, and few need pieces or recipes
    from lmcore.text.pieces.model import PieceModel

kernels = Kernels("lmcore.text.prepare_kernels")

SPACE_TOKEN = "\u2581"  # a character model's word for white space, as in SentencePiece
MAX_PIECE_MODEL = 1 << 28  # bytes

# Finite, as JSON needs; rounded, so that the last bit of one CPU's `pow` does not show.
_MOST_LOG10, _DECIMALS = 300, 6

# The share of a model's words that may be strange to its piece model: with no warning; at all.
_FEW_STRANGERS, _MOST_STRANGERS = 0.02, 0.25

# For each model's words, the digests of the preparations that have passed `check`.
_checked: weakref.WeakKeyDictionary[Vocabulary, set[str]] = weakref.WeakKeyDictionary()


class Preparation:
    """How text becomes a model's words. It pickles, and any number of threads may share it.

    The steps, in order: `lowercase`; the normalisation of `recipe` ("cc_net", "datatrove" or
    "edugp"); and cutting, into `chars` or by the model at the path `sentencepiece`.

    `lowercase` is Python's `str.lower`. Under `chars` each code point is a word, and so is each
    byte that is not UTF-8. A run of white space inside a line is ▁, unless the model lacks that
    word.

    A recipe begins as its pipeline does:

    cc_net     strip white space; lower the case; decompose (NFD) and drop non-spacing marks; make
               each decimal digit 0
    datatrove  lower the case; make each number, such as 3.14, one 0; decompose and drop marks;
               strip white space
    edugp      strip white space; make each decimal digit 0

    Then 34 punctuation marks become ASCII, and control characters are deleted, so the last word of
    a line joins the first of the next. The document is one sentence, summed in float32 as KenLM
    does, and its perplexity is `round(10 ** (-total / (pieces + 1)), 1)`. Under cc_net, one with no
    pieces has none. Characters' properties are those of Python's `unicodedata`; datatrove's digits
    come from `regex`, which may know newer scripts. Those pipelines count white space that is not
    ASCII as a further word if the piece model keeps it, which the usual `nmt_nfkc` never does.

    Unigram, BPE and character models are cut by lmcore's kernels, with a cache of 8 MB a thread. A
    run of unknown characters is one word, and bytes that are not UTF-8 are read as U+FFFD. The
    library itself cuts, after a warning, for a model of whole words and a few other oddities.

    Scoring is refused if over a quarter of the n-gram model's words cannot come from the piece
    model, and over 2% gets a warning. A model of pieces is refused under a recipe with no piece
    model.
    """

    def __init__(
        self,
        lowercase: bool = False,
        chars: bool = False,
        sentencepiece: StrPath | None = None,
        recipe: str | None = None,
    ) -> None:
        if str(lowercase) in RECIPES or str(lowercase).endswith(".model"):
            raise InputError("lowercase is True or False; give recipe= and sentencepiece= by name")
        if recipe is not None and not (isinstance(recipe, str) and recipe in RECIPES):
            raise InputError(f"there is no recipe {shown(str(recipe))}; give {', '.join(RECIPES)}")
        if chars and sentencepiece is not None:
            raise InputError("text is cut into characters or by SentencePiece; choose one")
        self.lowercase, self.chars, self.recipe = bool(lowercase), bool(chars), recipe
        self.marks_spaces = True  # under `chars`
        self.pieces: bytes | None = None  # the content of the SentencePiece model
        self._pieces_name = ""
        if sentencepiece is not None:
            self._load_pieces(sentencepiece)

    def __repr__(self) -> str:
        flags = [name for name in ("lowercase", "chars") if getattr(self, name)]
        flags += ["no space token"] * (not self.marks_spaces)
        flags += [f"recipe {self.recipe}"] * (self.recipe is not None)
        flags += [f"pieces {self._pieces_digest}"] * (self.pieces is not None)
        return f"<lmcore.Preparation: {', '.join(flags) or 'none'}>"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Preparation) and repr(self) == repr(other))

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        """It is the same before and after use, as `datasets` names its results by the pickle."""
        names = "lowercase", "chars", "recipe", "marks_spaces", "pieces", "_pieces_name"
        return {name: getattr(self, name) for name in names}

    @property
    def digest(self) -> str:
        """Tells preparations apart by everything that their results depend on."""
        return xxhash.xxh3_128_hexdigest(repr(self).encode())

    @overload
    def __call__(self, block: str) -> str: ...

    @overload
    def __call__(self, block: bytes | Array, lines: Array | None = None) -> bytes | Array: ...

    def __call__(self, block: Any, lines: Array | None = None) -> Any:
        """Prepare one document, given as a str; or a block of lines that each end in LF.

        A block gives a line for each line. But under a recipe, if `lines` is given, it gives a
        line for each document, of which the dth has `lines[d]` lines.
        """
        if isinstance(block, str):
            prepared = self(as_bytes(block) + b"\n", np.array([block.count("\n") + 1], np.int64))
            return bytes(prepared)[:-1].decode("utf-8", "surrogateescape")
        block = self._normalised(block, lines)
        if self.chars:
            text, out = np.frombuffer(block, np.uint8), np.empty(3 * len(block) + 8, np.uint8)
            return out[: kernels.space_characters(text, len(text), int(self.marks_spaces), out)]
        return block if self.pieces is None else self._piece_model.spelled(block)

    def word_ids(
        self, vocab: Vocabulary, block: bytes | Array, lines: Array | None = None
    ) -> tuple[Array, Array] | None:
        """The ids of a block's prepared words, and each prepared line's offset among them.

        They are found without spelling the words. It gives None unless the words are pieces.
        """
        if self.pieces is None:
            return None
        return self._piece_model.word_ids(vocab, self._normalised(block, lines))

    def for_model(self, vocab: Vocabulary) -> Preparation:
        """The preparation for this model: white space is no word if the model has none for it."""
        if not self.chars:
            return self
        fitted = copy.copy(self)
        fitted.marks_spaces = SPACE_TOKEN in vocab
        return fitted

    def check(self, vocab: Vocabulary) -> None:
        """Refuse a preparation that plainly does not suit a model, and warn of a doubtful one.

        A pair that has passed is not checked again, so it warns only once.
        """
        if self.chars or self.digest in _checked.get(vocab, ()):
            return
        if self.pieces is None:
            self._check_uncut(vocab)
        else:
            self._check_pieces(vocab)
        _checked.setdefault(vocab, set()).add(self.digest)

    def perplexities(self, totals: Array, tokens: Array) -> Array:
        """From documents' log10 totals and their tokens, `</s>` included; NaN where none is due."""
        with np.errstate(invalid="ignore", divide="ignore"):
            exponents = np.fmin(-totals.astype(np.float64) / tokens, _MOST_LOG10)
        if self.recipe is None:
            return np.where(tokens > 0, np.round(10.0**exponents, _DECIMALS), np.nan)
        # Python's own `**` and `round`, as the recipes use: numpy's differ from them at the edges.
        values = [round(10.0**exponent, 1) for exponent in exponents.tolist()]
        return np.where(tokens > (0 if RECIPES[self.recipe].scores_empty else 1), values, np.nan)

    @cached_property
    def _piece_model(self) -> PieceModel:
        from lmcore.text.pieces.model import piece_model

        return piece_model(self.pieces)

    @cached_property
    def _pieces_digest(self) -> str:
        return xxhash.xxh3_128_hexdigest(self.pieces or b"")

    def _load_pieces(self, path: StrPath) -> None:
        self._pieces_name = name = str(as_path(path))
        try:
            with open(name, "rb") as file:
                self.pieces = file.read(MAX_PIECE_MODEL + 1)
            if len(self.pieces) > MAX_PIECE_MODEL:
                raise FormatError(f"a SentencePiece model has at most {MAX_PIECE_MODEL:,} bytes")
            reason = self._piece_model.slow_because
        except OSError as error:
            raise file_error("read", name, error) from None
        except FormatError as error:
            raise FormatError(f"{name}: {error}") from None
        if reason is not None:
            warn(f"{name}: {reason}, so the library will cut the text, which is slower")

    def _normalised(self, block: bytes | Array, lines: Array | None) -> bytes | Array:
        is_array = isinstance(block, np.ndarray) and block.dtype == np.uint8 and block.ndim == 1
        if not (is_array or isinstance(block, bytes | bytearray | memoryview)):
            raise InputError(f"expected one document as a str, not {type(block).__name__}")
        if len(block) and block[-1] != ord("\n"):
            raise InputError("a block of bytes must end with a line feed; give a document as a str")
        if self.lowercase:
            block = _lowered(np.frombuffer(block, np.uint8))
        if self.recipe is None:
            return block
        from lmcore.text.normaliser import normalised

        return normalised(self.recipe, block, lines)

    def _check_uncut(self, vocab: Vocabulary) -> None:
        if self.recipe is not None:
            words = sampled_words(vocab)
            marked = sum(SPACE_TOKEN.encode() in word and len(word) > 3 for word in words)
            if 20 * marked > len(words):
                raise InputError(
                    "the model's words are SentencePiece pieces, but no piece model was given; "
                    "name it with --sentencepiece (sentencepiece= in Python), such as en.sp.model"
                )
        if SPACE_TOKEN in vocab:
            warn(
                f"the model has the word {SPACE_TOKEN}, so it seems to be of characters or pieces; "
                "unless the text is cut already, give --chars or --sentencepiece"
            )

    def _check_pieces(self, vocab: Vocabulary) -> None:
        words = sampled_words(vocab)
        strange = strangers(words, self._piece_model.pieces)
        if len(strange) <= _FEW_STRANGERS * len(words):
            return
        share = len(strange) / len(words)
        message = (
            f"{self._pieces_name} does not match the n-gram model: it has no piece for {share:.0%} "
            f"of that model's words, such as {shown(strange[0])}; give the SentencePiece model "
            "that cut its training text"
        )
        if share > _MOST_STRANGERS:
            raise InputError(message)
        warn(message)


def _lowered(text: Array) -> bytes | Array:
    """As `str.lower` does it. Bytes that are not UTF-8 stay."""
    out = np.empty_like(text)
    if not kernels.lower_ascii(text, len(text), out):
        return out
    lines = out.tobytes().split(b"\n")
    return b"\n".join([line if line.isascii() else _lowered_line(line) for line in lines])


def _lowered_line(line: bytes) -> bytes:
    return line.decode("utf-8", "surrogateescape").lower().encode("utf-8", "surrogateescape")
