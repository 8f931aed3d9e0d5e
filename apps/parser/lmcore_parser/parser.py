"""The parser as Python programs see it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from lmcore.errors import InputError, shown
from lmcore.output import StrPath
from lmcore.text import as_bytes
from lmcore_parser.coarse_to_fine import CoarseToFine, Parse, Recipe, load_recipe
from lmcore_parser.failures import Failures, TokenisationCheck
from lmcore_parser.tokeniser import Tokeniser

__all__ = ["Parse", "Parser"]

Sentence = str | bytes | Sequence[str | bytes]

_Recipe = Recipe  # the name that some pickled parsers have for it


class Parser:
    """A grammar, ready to parse with. Threads may share it, and it can be pickled.

    `grammar` and `coarse` are prefixes of a Berkeley Parser text export or of puck's files, or
    "demo". `device` is "cpu", "opencl" or "cuda"; after a colon, the last two take a device's
    number, kind or name. `beam` and `rule_floor` are in nats, and `encoding` is that of the
    grammars' files. Without `smooth`, a word has only the tags that the lexicon lists for it.
    """

    def __init__(
        self,
        grammar: StrPath,
        coarse: StrPath | None = None,
        *,
        device: str = "cpu",
        threads: int | None = None,
        beam: float = 9.0,
        rule_floor: float = -12.0,
        encoding: str | None = None,
        smooth: bool = True,
    ) -> None:
        recipe = load_recipe(
            grammar,
            coarse,
            device=device,
            threads=threads,
            beam=beam,
            rule_floor=rule_floor,
            encoding=encoding,
            smooth=smooth,
        )
        self.__setstate__(recipe)

    def __getstate__(self) -> Recipe:
        return self._engine.recipe

    def __setstate__(self, recipe: Recipe) -> None:
        self._engine, self._tokeniser = CoarseToFine(recipe), Tokeniser(recipe.fine)
        self._check = TokenisationCheck(self._tokeniser, "the text", "tokenise=True")

    @property
    def max_words(self) -> int:
        """The length limit with this grammar. It cannot be raised, as the kernels rely on it."""
        return self._engine.max_words

    def tokenise(self, sentence: str | bytes) -> list[str]:
        """The words of a plain sentence, split as the grammar's treebank splits them.

        It follows the Penn Treebank's rules for English, and changes no character. A word with a
        full stop, hyphen or slash stays whole if the lexicon lists it. Otherwise hyphens are split
        off if there is a tag HYPH, and slashes if / is a word.
        """
        words = self._tokeniser.split(as_bytes(sentence))
        return [word.decode("utf-8", "surrogateescape") for word in words]

    def parse(
        self,
        sentences: Iterable[Sentence],
        *,
        decode: str = "viterbi",
        prune: bool = True,
        tokenise: bool = False,
    ) -> list[Parse]:
        """A parse for each sentence: a list of words, or a string to tokenise or just split."""
        if isinstance(sentences, str | bytes) or not isinstance(sentences, Iterable):
            raise InputError(
                f"expected a list or other iterable of sentences, not {type(sentences).__name__}; "
                "put a single sentence in a list"
            )
        parses = self._engine.parse(self._split(list(sentences), tokenise), decode, prune)
        failures = Failures(self.max_words)
        failures.note(parses)
        failures.report("sentence")
        return parses

    def marginals(
        self, sentence: Sentence, *, prune: bool = True
    ) -> dict[tuple[str, int, int], float]:
        """The expected number of nodes (label, start, end) in the tree; empty with no parse."""
        words = _words(sentence)
        if len(words) > self.max_words:
            raise InputError(f"the sentence has over {self.max_words} words; split it")
        names = [
            label.decode("utf-8", "surrogateescape") for label in self._engine.recipe.fine.labels
        ]
        found = self._engine.marginals(words, prune)
        return {(names[label], i, j): count for (label, i, j), count in found.items()}

    def _split(self, sentences: list[Sentence], tokenise: bool) -> list[list[bytes]]:
        """Lists of words are taken as they are."""
        if tokenise:
            return [
                self._tokeniser.split(as_bytes(s)) if _is_text(s) else _words(s) for s in sentences
            ]
        split = list(map(_words, sentences))
        self._check.note(words for words, s in zip(split, sentences, strict=True) if _is_text(s))
        return split


def _is_text(sentence: Sentence) -> bool:
    return isinstance(sentence, str | bytes | bytearray) or not isinstance(sentence, Iterable)


def _words(sentence: Sentence) -> list[bytes]:
    if _is_text(sentence):
        return as_bytes(sentence).split()
    words = [as_bytes(word, "a word") for word in sentence]
    for word in words:
        if word.split() != [word]:
            raise InputError(f"the word {shown(word)} is empty or holds white space; replace it")
    return words
