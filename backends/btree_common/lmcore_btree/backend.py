"""What the two backends say of themselves, which differs only in the runtime."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from lmcore.errors import BackendError
from lmcore.spec import Backend, Needs, Option, Options

# A branch must be longer than k entries, or its length could be taken for a leaf's.
LEAST_K, DEFAULT_K, MOST_K = 3, 31, 255

_BUILDING_BYTES = 42  # of an n-gram besides the file: the whole table, and the builder's scratch

OPTIONS = (
    Option("k", int, DEFAULT_K, "the children of a B-tree node", minimum=LEAST_K, maximum=MOST_K),
    Option(
        "kernel",
        str,
        "auto",
        "how a node is searched; auto is serial on a CPU and else cooperative",
        choices=("auto", "cooperative", "serial"),
        affects_image=False,
    ),
    Option(
        "device",
        str,
        "auto",
        "a device's number, its kind, or part of its name; auto prefers a discrete GPU",
        affects_image=False,
    ),
)


def describe(runtime: str, summary: str, kernels: tuple[str, ...]) -> Backend:
    """`kernels` are those that the default may not be."""
    name = f"btree_gpu_{runtime}"

    def obstacle(options: Options) -> str | None:
        from lmcore.devices import find_device

        try:
            find_device(runtime, options["device"])
        except BackendError as error:
            return str(error)
        return None

    def devices() -> list[str]:
        from lmcore.devices import ForkError, check_device, list_devices

        with contextlib.suppress(ForkError):  # a forked child scores on the host
            check_device(runtime)
        return [str(info) for info in list_devices(runtime)]

    variants = tuple(f"{name}:kernel={kernel}" for kernel in kernels)
    return Backend(
        name,
        summary,
        OPTIONS,
        layout="btrie",
        variants=variants,
        obstacle=obstacle,
        devices=devices,
        needs=_needs,
    )


def _needs(counts: Sequence[int], options: Options) -> Needs:
    from lmcore_btree.layout import entry_words

    entries = sum(4 * entry_words(n, len(counts)) * count for n, count in enumerate(counts, 1))
    branches = (2 + 12 / options["k"]) * sum(counts)  # a little more than word models have
    file = entries + round(branches)
    return Needs(file, file + _BUILDING_BYTES * sum(counts))
