"""Options that several commands share, plug-ins' commands too."""

from __future__ import annotations

import click

backend = click.option(
    "-b", "--backend", metavar="CONFIG", help="Backend, as name[:key=value,...]; see `backends`."
)
threads = click.option(
    "--threads", type=int, metavar="N", help="Threads to use.  [default: every usable core]"
)
encoding = click.option(
    "--encoding", metavar="NAME", help="Code page of text that is not Unicode, such as cp1252."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
lazy = click.option("--lazy", is_flag=True, help="Verify only the header of a model file.")
unknown_log10 = click.option(
    "--unknown-log10",
    type=float,
    default=-100.0,
    metavar="X",
    help="Score of unknown words if an ARPA file has no <unk>.  [default: -100]",
)
