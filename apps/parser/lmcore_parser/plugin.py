"""Adds `lmcore parse` and `lmcore parse-eval`."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError, warn
from lmcore.spec import hookimpl

if TYPE_CHECKING:
    from lmcore.text import Documents


@click.command()
@click.argument("grammar")
@click.argument("text", default="-")
@click.option("--coarse", metavar="GRAMMAR", help="Prune with this.  [default: GRAMMAR's labels]")
@click.option(
    "--decode",
    type=click.Choice(["viterbi", "mbr"]),
    default="viterbi",
    show_default=True,
    help="The best derivation, or the tree with the most constituents expected to be right.",
)
@click.option(
    "--tokenise",
    "--tokenize",
    is_flag=True,
    help="Split punctuation and contractions from the words of plain sentences.",
)
@click.option("--no-prune", is_flag=True, help="Skip the coarse pass: exact, and slower.")
@click.option(
    "--device",
    default="cpu",
    metavar="cpu|opencl|cuda",
    show_default=True,
    help="Where to parse. Choose among devices as in cuda:1.",
)
@click.option(
    "--beam",
    default=9.0,
    metavar="NATS",
    show_default=True,
    help="Keep a label where its best coarse parse is this near the best of all.",
)
@click.option(
    "--rule-floor",
    default=-12.0,
    metavar="NATS",
    show_default=True,
    help="Drop rules whose ln p is lower; -inf keeps all.",
)
@click.option("--no-smooth", is_flag=True, help="Give a word only the tags that the lexicon lists.")
@click.option("--grammar-encoding", metavar="NAME", help="As --encoding, for the grammars.")
@options.field
@options.threads
@options.encoding
def parse(
    grammar: str,
    text: str,
    decode: str,
    tokenise: bool,
    no_prune: bool,
    no_smooth: bool,
    field: str | None,
    encoding: str | None,
    grammar_encoding: str | None,
    **loading: Any,
) -> None:
    """Print a bracketed tree for each line of tokenised text.

    GRAMMAR is the prefix of a Berkeley Parser text export (GRAMMAR.grammar and GRAMMAR.lexicon)
    or of puck's files (GRAMMAR.binary, .unary and .lexicon), plain or compressed; or demo, for a
    small embedded one. With no TEXT, or with -, read standard input.

    \b
        echo "the cat saw a bird with a telescope ." | lmcore parse demo
    """
    from lmcore.text import check_sources, name_of, read_documents
    from lmcore_parser.coarse_to_fine import CoarseToFine, load_recipe
    from lmcore_parser.failures import Failures, TokenisationCheck
    from lmcore_parser.tokeniser import Tokeniser

    check_sources([text], encoding)
    recipe = load_recipe(grammar, encoding=grammar_encoding, smooth=not no_smooth, **loading)
    engine, tokeniser, name = CoarseToFine(recipe), Tokeniser(recipe.fine), name_of(text)
    failures, all_utf8 = Failures(engine.max_words), True
    check = TokenisationCheck(tokeniser, f"{name}: the text", "--tokenise")
    for documents in read_documents(text, field, encoding, activity="Parsing"):
        lines = _a_line_each(documents)
        if all_utf8 and (line := _first_not_utf8(lines)):
            all_utf8 = False
            warn(
                f"{name}:{failures.seen + line}: this is not UTF-8, so words may be missed; name "
                "its encoding, as in --encoding cp1252"
            )
        sentences = [tokeniser.split(line) if tokenise else line.split() for line in lines]
        if not tokenise:
            check.note(sentences)
        parses = engine.parse(sentences, decode, not no_prune)
        terminal.write_text("".join(f"{parse.tree}\n" for parse in parses))
        failures.note(parses)
    failures.report("line" if field is None else "record", f"{name}: ")


def _a_line_each(documents: Documents) -> list[bytes]:
    lines = iter(bytes(documents.text).split(b"\n"))
    return [b" ".join(itertools.islice(lines, count)) for count in documents.lines.tolist()]


def _first_not_utf8(lines: list[bytes]) -> int | None:
    """The number of that line, from 1."""
    try:
        b"\n".join(lines).decode()
    except UnicodeDecodeError as error:
        return error.object.count(b"\n", 0, error.start) + 1
    return None


@click.command("parse-eval")
@click.argument("gold")
@click.argument("predicted")
@options.as_json
@options.encoding
def parse_eval(gold: str, predicted: str, as_json: bool, encoding: str | None) -> None:
    """Print the labelled precision, recall and F1 of trees.

    Every bracket counts but the root and the tags. Either file may be -, for standard input.

    Punctuation is kept. Function tags (NP-SBJ-1) and empty elements (-NONE-) are dropped. A tree
    may take several lines. The files must have the same words, except that a failed parse may be
    (()).
    """
    from lmcore.text import check_sources, name_of, read_lines
    from lmcore_parser.evaluation import compare

    if gold == predicted == "-":
        raise InputError("the gold and the predicted trees cannot both be standard input")
    check_sources([gold, predicted], encoding)
    files = read_lines(gold, encoding), read_lines(predicted, encoding)
    result = compare(*files, (name_of(gold), name_of(predicted)))
    names = "precision", "recall", "f1", "sentences", "gold", "predicted", "matched"
    values = {name: getattr(result, name) for name in names}
    if as_json:
        terminal.write(terminal.json_line(values))
    else:
        for name, value in values.items():
            terminal.write(f"{name:<12}{value:{'.2f' if isinstance(value, float) else 'd'}}\n")


@hookimpl
def lmcore_commands() -> list[click.Command]:
    return [parse, parse_eval]
