"""The command that compiles every kernel ahead of its use."""

from __future__ import annotations

import click

from lmcore.cli import options, terminal
from lmcore.errors import counted


@click.command("compile")
@options.threads
def compile_kernels(threads: int | None) -> None:
    """Compile the kernels of everything installed, for this CPU.

    They go to the folder in LMCORE_CACHE, or else to ~/.cache/lmcore. Run this while you build an
    image, and its containers compile nothing, even where they can only read that folder.

    Keep LMCORE_CACHE set for them. The folder must belong to root or to their user, and nobody else
    may be able to write it. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another CPU to compile for.
    """
    from lmcore.kernel.precompile import fill_cache
    from lmcore.plugins import plugin_packages
    from lmcore.threads import thread_count

    done = fill_cache(["lmcore", *plugin_packages()], thread_count(threads))
    terminal.say(
        f"compiled {counted(done.compiled, 'kernel')}, and found {done.cached_before:,} compiled "
        f"already, in {done.folder}"
    )


COMMANDS = [compile_kernels]
