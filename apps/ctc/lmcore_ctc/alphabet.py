"""The labels of the logits' columns."""

from __future__ import annotations

import collections
import json
import re
from collections.abc import Collection, Iterable, Mapping, Set

from lmcore.errors import FormatError, InputError, shown
from lmcore_ctc.coverage import check_coverage

BPE_TOKEN = "▁"  # marks a word boundary in a BPE label
UNK_TOKEN = "⁇"
UNK_BPE_TOKEN = BPE_TOKEN + UNK_TOKEN + BPE_TOKEN

# Tokenisers write their special labels in angle or square brackets.
SPECIAL_TOKEN_PTN, BLANK_TOKEN_PTN, UNK_TOKEN_PTN = (
    re.compile(rf"^[\[<]{name}[\]>]$", re.IGNORECASE) for name in (".+", "pad", "unk")
)

MAX_LABELS = 1 << 20


class Alphabet:
    """Labels in the decoder's own convention; `build_alphabet` takes a tokeniser's.

    The blank is "". Words end at " ", or with `is_bpe` at each label that starts with ▁.
    """

    def __init__(self, labels: Iterable[str], is_bpe: bool) -> None:
        self._labels, self._is_bpe = _checked(labels), bool(is_bpe)
        self.blank_added = False  # by `build_alphabet`, to labels that had none

    @property
    def labels(self) -> list[str]:
        return list(self._labels)

    @property
    def is_bpe(self) -> bool:
        return self._is_bpe

    @property
    def letters(self) -> frozenset[str]:
        """The characters that words can be spelled with."""
        ordinary = (label for label in self._labels if not SPECIAL_TOKEN_PTN.match(label))
        return frozenset("".join(ordinary))

    def __len__(self) -> int:
        return len(self._labels)

    @classmethod
    def build_alphabet(cls, labels: Iterable[str]) -> Alphabet:
        """The alphabet of a tokeniser's labels, in which it recognises these:

        blank    "", `<pad>` or `[PAD]`; else `_`; else it is one more column, after the last label
        space    " ", or else `|`
        pieces   `▁` before each piece that starts a word, or `##` before each that does not
        unknown  `<unk>` or `[UNK]`, which is written `⁇`
        """
        raw = _checked(labels)
        for label, count in collections.Counter(raw).items():
            if count > 1:
                raise InputError(f"the label {shown(label)} is listed {count} times; list it once")
        word_pieces = any(label.startswith("##") for label in raw)
        is_bpe = word_pieces or any(label.startswith(BPE_TOKEN) for label in raw)
        if is_bpe and (spaced := [label for label in raw if " " in label]):
            raise InputError(
                f"the labels mark words with {BPE_TOKEN} or ##, so none may hold a space, "
                f"as {shown(spaced[0])} does"
            )
        ours = [_special(_word_piece(label) if word_pieces else label, is_bpe) for label in raw]
        for meant, customary in () if is_bpe else ((" ", "|"), ("", "_")):
            if meant not in ours and customary in ours:
                ours[ours.index(customary)] = meant
        alphabet = cls(ours if "" in ours else [*ours, ""], is_bpe)
        alphabet.blank_added = "" not in ours
        return alphabet

    def dumps(self) -> str:
        """The content of `alphabet.json`."""
        return json.dumps({"labels": self._labels, "is_bpe": self._is_bpe})

    @classmethod
    def loads(cls, s: str) -> Alphabet:
        """The alphabet that `dumps` wrote."""
        try:
            content = json.loads(s)
        except (ValueError, RecursionError) as error:
            raise FormatError(f"the alphabet is not JSON ({error})") from None
        if not is_saved_alphabet(content):
            raise FormatError('an alphabet must be {"labels": [...], "is_bpe": true or false}')
        return cls(content["labels"], content["is_bpe"])


def is_saved_alphabet(content: object) -> bool:
    kinds = {key: type(value) for key, value in content.items()} if type(content) is dict else {}
    return kinds == {"labels": list, "is_bpe": bool}


def verify_alphabet_coverage(alphabet: Alphabet, unigrams: Collection[str]) -> None:
    """Refuse, or warn of, words that the labels cannot spell."""
    check_coverage(alphabet.letters, sorted(unigrams))


def _checked(labels: Iterable[str]) -> list[str]:
    if isinstance(labels, Mapping | Set) or not isinstance(labels, Iterable):
        raise InputError(
            "labels must be a list of strings in the order of the logits' columns, not a "
            f"{type(labels).__name__}; for a tokeniser's vocab, give sorted(vocab, key=vocab.get)"
        )
    listed = list(labels)
    if not 0 < len(listed) <= MAX_LABELS:
        raise InputError(f"there must be 1 to {MAX_LABELS:,} labels, not {len(listed):,}")
    for column, label in enumerate(listed):
        if not isinstance(label, str) or re.search("[\ud800-\udfff]", label):
            raise InputError(f"label {column} must be a string of Unicode text, not {label!a:.60}")
    return [str(label) for label in listed]


def _word_piece(label: str) -> str:
    """WordPiece marks the labels that go on with a word; we mark those that start one."""
    if label.startswith("##"):
        return label[2:]
    is_plain = label not in ("", BPE_TOKEN, UNK_BPE_TOKEN) and not SPECIAL_TOKEN_PTN.match(label)
    return BPE_TOKEN + label if is_plain else label


def _special(label: str, is_bpe: bool) -> str:
    if UNK_TOKEN_PTN.match(label):
        return UNK_BPE_TOKEN if is_bpe else UNK_TOKEN
    return "" if BLANK_TOKEN_PTN.match(label) else label
