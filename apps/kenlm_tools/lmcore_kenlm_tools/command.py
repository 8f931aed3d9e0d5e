"""What the three commands share."""

from __future__ import annotations

import os
import re

import click

from lmcore.errors import FileError, InputError, shown

_SIZE = re.compile(r"([0-9]{1,20}(?:\.[0-9]*)?(?:[eE][0-9]{1,2})?) ?([bkKMGTPEZY%]?)")


class _UsageError(click.UsageError):
    exit_code = 1


class KenlmCommand(click.Command):
    """A command that, like KenLM's tools, exits with status 1 if its arguments are wrong."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            raise _UsageError(error.format_message(), ctx) from None


def memory_bytes(size: str) -> int:
    """The value of -S. With no unit it is of kilobytes, and it is at most what the machine has."""
    from lmcore.spill import parse_size

    found = _SIZE.fullmatch(size.strip())
    if not found:
        raise InputError(f"-S takes a size such as 500M, 8G or 80%, not {shown(size)}")
    unit, machine = found[2].replace("k", "K") or "K", parse_size("100%")
    each = machine / 100 if unit == "%" else 1024 ** "bKMGTPEZY".index(unit)
    return min(int(float(found[1]) * each), machine)


def temp_folder(prefix: str) -> str:
    """The value of -T. Temporary files have no names, so only the folder of a prefix matters."""
    folder = prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or os.curdir
    if not os.path.isdir(folder):
        raise FileError(f"-T {prefix}: there is no folder {folder}; make it, or name another")
    return folder
