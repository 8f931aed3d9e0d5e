"""What a model on the regex_pda backend offers besides the ordinary scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from lmcore import Batch, Model, progress
from lmcore.arrays import Array
from lmcore.errors import InputError
from lmcore.output import StrPath, atomic_write
from lmcore.table import NgramTable
from lmcore.text import Lines
from lmcore_regex_pda.alphabet import Alphabet
from lmcore_regex_pda.machine.patterns import escaped
from lmcore_regex_pda.query import RegexQuery

RULES_START = b"# These rules read "  # how every file of rules starts

_STEP = 1 << 15


@dataclass(frozen=True, eq=False)
class QValues:
    """Sentence s has the tokens `offsets[s]:offsets[s + 1]`: its words, then any `</s>`."""

    q: Array  # float32: a sentence's sum is its total, but one item is no probability
    rule: Array  # uint32: the rule that the machine reported, as `write_rules` numbers them
    offsets: Array  # int64


def q_values(lm: Model, lines: Lines | Batch, bos: bool = True, eos: bool = True) -> QValues:
    """The rule and the q-value of every token.

    A token pays ahead for the backoffs that the next might need, and the next takes back those that
    it does not. Without `bos` or `eos`, the last token settles what is owed. A backoff of -inf, or
    of 10,000 or more in size, is charged only to the token that really backs off.
    """
    query = _query_of(lm)
    batch = lines if isinstance(lines, Batch) else lm.encode(lines)
    found = query.reports(batch.ids, batch.offsets, bool(bos), bool(eos), lm.threads)
    return QValues(*found)


def spell(lm: Model, sentence: str | bytes, bos: bool = True, eos: bool = True) -> bytes:
    """A sentence as the model's rules read it: they report each token, last first, then `<s>`.

    Under the alphabet "strings", reversing text that has one space around each word and newline
    does as well, with two exceptions. If longer n-grams hold the unknown token, unknown words must
    be spelt as it. If one has a word before `<s>` or after `</s>`, `<s>` is an ordinary word.
    """
    alphabet, vocab = _query_of(lm).alphabet, lm.vocab
    start = [vocab.bos] if bos and vocab.bos is not None else []
    return alphabet.spell([*start, *lm.encode([sentence]).ids.tolist(), *[vocab.eos] * bool(eos)])


def write_rules(lm: Model, path: StrPath) -> None:
    r"""Write the program for `Machine.from_file`; compressed if the name asks for that.

    Each rule outputs its own number, and its comment has its q-value and its n-gram.

    " a"/" ni "   in a
    " ni"/" \n"   `<s>` in
    " \n"/" ni "  in `</s>`
    " "           the unknown word: any space that starts no other rule
    " \n"         `<s>`, which matches where the text ends, and is no token
    " \t"         no n-gram, and no output: no history crosses a tab
    """
    query = _query_of(lm)
    with atomic_write(path, compress=True) as file:
        file.write(_HEADINGS[query.alphabet.lead])
        with progress.task(f"Writing {path}", len(query.rule_values)) as advance:
            for lines in _rule_lines(query.table(), query.alphabet, query.rule_values):
                file.write("".join(lines).encode())
                advance(len(lines))
        file.write(_WALL_RULE * query.alphabet.lead)


_COLUMNS = b"# Run greedily. After each rule: its q-value, and its n-gram in reading order.\n"
_HEADINGS = (
    RULES_START + b"word ids, low byte first, from the last word to the first.\n" + _COLUMNS,
    RULES_START + b"text whose bytes are reversed, with a space around each word.\n" + _COLUMNS,
)
_WALL_RULE = b'" \\t"\t# no history crosses a tab\n'


def _query_of(lm: Model) -> RegexQuery:
    if not isinstance(lm, Model) or not isinstance(lm.query, RegexQuery):
        raise InputError(f'expected a model loaded with backend="regex_pda", not {lm!r:.80}')
    return lm.query


def _rule_lines(table: NgramTable, alphabet: Alphabet, values: Array) -> Iterator[list[str]]:
    text, starts, ends = alphabet.in_rules()
    pieces = [escaped(text[start:end].tobytes()) for start, end in zip(starts, ends, strict=True)]
    names = [word if word.isprintable() else ascii(word)[1:-1] for word in table.vocab]
    lead, rule = " " * alphabet.lead, 0
    # The space that ends a token's piece is the lead of the next, so it is trailing context.
    heads = [lead + piece.removesuffix(lead) for piece in pieces]
    spaces = [lead if piece.endswith(lead) else "" for piece in pieces]
    for n, level in enumerate(table.levels, 1):
        for first in range(0, len(level), _STEP):
            rows, lines = table.rows(n, slice(first, first + _STEP)).tolist(), []
            for row, q in zip(rows, values[rule : rule + len(rows)].astype(str), strict=True):
                trail = spaces[row[-1]] + "".join([pieces[word] for word in row[-2::-1]])
                pattern = f'"{heads[row[-1]]}"/"{trail}"' if trail else f'"{heads[row[-1]]}"'
                if lead and rule == table.vocab.unknown:
                    pattern = '" "'
                ngram = " ".join([names[word] for word in row])
                lines.append(f"{pattern}\toutput {rule}\t# {q} {ngram}\n")
                rule += 1
            yield lines
