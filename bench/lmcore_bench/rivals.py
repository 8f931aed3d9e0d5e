"""Which configs are benchmarked, and which of KenLM's structures each is measured against."""

from __future__ import annotations

from typing import NamedTuple

import pytest

import lmcore
from lmcore.config import parse_config
from lmcore.devices import find_device
from lmcore.errors import counted
from lmcore.threads import usable_cores

NO_DEVICE = "no device: "  # starts the one reason to skip that leaves no gap in the manual


class Rival(NamedTuple):
    structure: str = "probing"
    speed: float | None = None  # the ratio that is wanted on word ids
    size: float | None = None  # the most bytes an n-gram that are wanted


_RIVALS = {
    "probing": Rival("probing", 6.5, 22),
    "trie:chop=false": Rival("trie", 2.5, 10.8),
    "trie": Rival("trie -a 64", 2.5, 8.6),
    "trie:prob_bits=8,backoff_bits=8": Rival("trie -a 64 -q 8 -b 8", 2.5, 4.8),
    "ranked:chop=false": Rival("trie"),
    "ranked": Rival("trie -a 64", 4, 6.4),
    "ranked:prob_bits=8,backoff_bits=8": Rival("trie -a 64 -q 8 -b 8", 4, 3.5),
    "btree_gpu_opencl": Rival("trie", 1.5, 15),
}


def rival_of(config: str) -> Rival:
    return _RIVALS.get(config, Rival("trie" if config.startswith("btree") else "probing"))


def configs() -> list[str]:
    """Every installed backend that builds models, and its variants."""
    found = [info for info in lmcore.backends() if info.builds or not info.available]
    return [config for info in found for config in (info.name, *info.variants)]


def obstacle(config: str) -> str | None:
    """Why it cannot run here, if so."""
    try:
        parse_config(config).check_runs()
    except lmcore.LMError as error:
        return str(error)
    return None


def runnable(config: str) -> str:
    if reason := obstacle(config):
        pytest.skip(f"{NO_DEVICE}{reason}")
    return config


def device_note(name: str) -> str:
    """What a runtime or a B-trie's config runs on, for its row. With no device, the test skips."""
    try:
        device = find_device(name.partition(":")[0].removeprefix("btree_gpu_"))
    except lmcore.BackendError as error:
        pytest.skip(f"{NO_DEVICE}{error}")
    return f"on {counted(usable_cores(), 'CPU core') if device.kind == 'cpu' else device.name}"
