"""`lmcore build_binary`: KenLM's arguments for the writer of its binary files."""

from __future__ import annotations

import dataclasses
import math
import os
from typing import TYPE_CHECKING

import click

from lmcore.cli import options, terminal
from lmcore.errors import InputError, shown
from lmcore_kenlm_tools.command import KenlmCommand, memory_bytes, temp_folder

if TYPE_CHECKING:
    from lmcore_kenlm_binary.writing import Form

_CODE_BITS = click.IntRange(1, 25)
_ESTIMATED_CODE_BITS, _ESTIMATED_MOVED_BITS = 8, 22  # unless the flags name others
_LEAST_MEMORY = 1 << 20  # KenLM too takes a smaller -S as this


def _check_size(ctx: click.Context, parameter: click.Parameter, size: str | None) -> int | None:
    return None if size is None else max(memory_bytes(size), _LEAST_MEMORY)


def _check_multiplier(ctx: click.Context, parameter: click.Parameter, multiplier: float) -> float:
    if not 1 + 2**-24 < multiplier <= 1000:  # it is stored as a float32
        raise click.BadParameter(f"give a number above 1 and up to 1000, not {multiplier:g}.")
    return multiplier


@click.command("build_binary", cls=KenlmCommand)
@click.argument("arguments", metavar="[probing|trie] ARPA [OUT]", nargs=-1)
@click.option(
    "-u",
    "unknown_log10",
    default=-100.0,
    metavar="X",
    help="Score of unknown words if ARPA has no <unk>.  [default: -100]",
)
@click.option("-s", "any_markers", is_flag=True, help="Allow a model without <s> or </s>.")
@click.option("-i", "any_sign", is_flag=True, help="Read a positive log probability as 0.")
@click.option("-v", "no_words", is_flag=True, help="Leave the list of words out of the file.")
@click.option(
    "-p",
    "multiplier",
    default=1.5,
    metavar="X",
    callback=_check_multiplier,
    help="Probing: slots for each n-gram.  [default: 1.5]",
)
@click.option(
    "-r",
    "rest_files",
    metavar='"FILE..."',
    help="Probing: add rest costs from a model of each lower order, from 1 up.",
)
@click.option("-q", "prob_bits", type=_CODE_BITS, metavar="BITS", help="Trie: quantise values.")
@click.option(
    "-b", "backoff_bits", type=_CODE_BITS, metavar="BITS", help="Backoffs' bits, if not as -q."
)
@click.option(
    "-a",
    "most_moved",
    type=click.IntRange(0),
    metavar="BITS",
    help="Trie: move up to so many bits of each pointer to an array; 255 saves the most.",
)
@click.option("-w", type=click.Choice(["mmap", "after"]), expose_value=False, help="Ignored.")
@click.option(
    "-S",
    "size",
    metavar="SIZE",
    callback=_check_size,
    help="As --memory, in KenLM's units: 500M, 80%, or kilobytes.",
)
@click.option("-T", "-t", "prefix", metavar="PREFIX", help="As --temp-dir, or a file name in it.")
@click.option("-m", type=click.IntRange(0), expose_value=False, hidden=True)
@options.overwrite
@options.memory
@options.threads
def build_binary(
    arguments: tuple[str, ...],
    unknown_log10: float,
    any_markers: bool,
    any_sign: bool,
    no_words: bool,
    multiplier: float,
    rest_files: str | None,
    prob_bits: int | None,
    backoff_bits: int | None,
    most_moved: int | None,
    size: int | None,
    prefix: str | None,
    overwrite: bool,
    memory: str | None,
    temp_dir: str | None,
    threads: int | None,
) -> None:
    """Write one of KenLM's binary files, as its build_binary does.

    ARPA may also be a model file that can list its n-grams. Without OUT, estimate the size of
    each structure.

    -S bounds the whole process, and not just its sort as in KenLM, and is half of the memory by
    default. What does not fit goes to files with no names in the folder of -T, by default TMPDIR.
    A probing file is held whole, and passes a bound that it does not fit in, with a warning.

    It also builds what KenLM refuses. Missing contexts become blanks, a probing table that blanks
    would fill is made larger, and order 1 is written as order 2. An order above 6 loads only in a
    KenLM that was compiled for it. Of an n-gram that is listed twice the first stands, where
    KenLM's trie may find either.
    """
    import lmcore
    from lmcore.output import atomic_write, check_output
    from lmcore.spill import Workspace
    from lmcore_kenlm_binary.writing import CodeBits, Form, write
    from lmcore_kenlm_tools.sources import open_listing

    if backoff_bits and not prob_bits:
        raise InputError("-b sets the backoffs' bits in a quantised trie; give -q as well")
    codes = CodeBits(prob_bits, backoff_bits or prob_bits) if prob_bits else None
    most_moved = None if most_moved is None else most_moved % 256  # KenLM keeps it in a byte
    form = Form(False, not no_words, multiplier, None, codes, most_moved)
    if len(arguments) == 1:
        click.echo(_estimate(arguments[0], form), err=True)
        return

    structure, source, out = _structure_and_files(arguments)
    if structure == "probing" and codes:
        raise InputError("only a trie can be quantised; put `trie` before the file names")
    if structure == "trie" and rest_files is not None:
        raise InputError("only a probing file can hold rest costs; leave out -r or `trie`")
    if size and memory is not None:
        raise InputError("-S and --memory are the same bound; give one of them")
    if prefix and temp_dir is not None:
        raise InputError("-T and --temp-dir name the same folder; give one of them")
    temp_dir = temp_folder(prefix) if prefix else temp_dir
    rest_paths = (rest_files or "").split()
    check_output(out, source, *rest_paths, overwrite=overwrite)
    form = dataclasses.replace(form, trie=structure == "trie")
    if rest_files is not None:
        models = [
            lmcore.load(path, unknown_log10=unknown_log10, huge_pages=False) for path in rest_paths
        ]
        form = dataclasses.replace(form, rest_models=models)
    with (
        Workspace.bounded(size or memory, temp_dir, threads) as space,
        atomic_write(out) as file,
        open_listing(source, space, unknown_log10, any_sign, any_markers) as listing,
    ):
        counts = write(dataclasses.replace(listing, out=out), file, form)
    terminal.wrote(out, f"a KenLM {structure} binary", f"{sum(counts):,} n-grams")
    click.echo("SUCCESS", err=True)  # scripts look for KenLM's last line


def _structure_and_files(arguments: tuple[str, ...]) -> tuple[str, str, str]:
    if len(arguments) not in (2, 3):
        raise InputError("give [probing|trie] ARPA OUT, or ARPA alone for an estimate of its size")
    structure, source, out = ("probing", *arguments)[-3:]
    if structure not in ("probing", "trie"):
        raise InputError(f"the structure must be probing or trie, not {shown(structure)}")
    if source in ("probing", "trie") and not os.path.exists(source):
        raise InputError(f"give OUT as well, or leave out `{source}` for an estimate of the size")
    return structure, source, out


def _estimate(source: str, form: Form) -> str:
    """The table that KenLM prints, to the letter."""
    import lmcore
    from lmcore.arpa import declared_counts
    from lmcore_kenlm_binary.writing import CodeBits, Form, search_size
    from lmcore_kenlm_tools.sources import is_model_file

    is_model = is_model_file(source)
    counts = lmcore.load(source, lazy=True).counts if is_model else declared_counts(source)
    codes = form.codes or CodeBits(_ESTIMATED_CODE_BITS, _ESTIMATED_CODE_BITS)
    moved = _ESTIMATED_MOVED_BITS if form.most_moved is None else form.most_moved
    p, q, a = f"-p {form.multiplier:g}", f"-q {codes.prob} -b {codes.backoff}", f"-a {moved}"
    forms = {
        f"assuming {p}": Form(multiplier=form.multiplier),
        f"assuming -r models {p}": Form(multiplier=form.multiplier, rest_models=()),
        "without quantization": Form(trie=True),
        f"assuming {q} quantization ": Form(trie=True, codes=codes),
        f"assuming {a} array pointer compression": Form(trie=True, most_moved=moved),
        f"assuming {a} {q} array pointer compression and quantization": Form(
            trie=True, codes=codes, most_moved=moved
        ),
    }
    sizes = [search_size(counts, each) for each in forms.values()]
    power = sum(min(sizes) >= 10 * 1024**n for n in (1, 2, 3))
    width = max(2, math.ceil(math.log10(max(sizes) / 1024**power)))
    lines = ["Memory estimate for binary LM:", f"type    {' kMG'[power] + 'B':>{width}}"]
    for (remark, each), size in zip(forms.items(), sizes, strict=True):
        structure = "trie" if each.trie else "probing"
        lines.append(f"{structure:<8}{size // 1024**power:>{width}} {remark}")
    return "\n".join(lines)
