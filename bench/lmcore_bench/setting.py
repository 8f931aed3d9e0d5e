"""The machine and the workload: stamped on every result, and described in the manual."""

from __future__ import annotations

import functools
import os
import platform
import re
from pathlib import Path

import xxhash

from lmcore.errors import counted
from lmcore.threads import usable_cores
from lmcore_bench.workload import Workload, bench_folder, corpus


@functools.cache
def machine() -> str:
    """Such as "2 cores of AMD EPYC (AVX2) with 25 GB, under Linux and Python 3.11"."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    fields = dict(re.findall(r"(?m)^(model name|flags)\s*: (.*)", text))
    cpu = " ".join(fields.get("model name", platform.machine()).split())
    flags = fields.get("flags", "").split()
    cpu += " (AVX-512)" if "avx512f" in flags else " (AVX2)" if "avx2" in flags else ""
    cores = counted(usable_cores(), "virtual core" if "hypervisor" in flags else "core")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    system = f"{platform.system()} and Python {'.'.join(platform.python_version_tuple()[:2])}"
    return f"{cores} of {cpu} with {memory / 1e9:.0f} GB, under {system}"


def workload_digest() -> str:
    """Of the benchmark corpus, from which the models are made."""
    digest = xxhash.xxh3_64()
    for path in bench_folder() / "train.txt", bench_folder() / "test.txt":
        digest.update(path.read_bytes() if path.exists() else b"")
    return digest.hexdigest()


def ngram_count() -> int:
    with Workload.benchmark().arpa.open("rb") as file:
        return sum(map(int, re.findall(rb"(?m)^ngram \d+=(\d+)$", file.read(1000))))


def word_counts() -> tuple[int, int]:
    """Of the training text, and of the held-out text."""
    train, test = (len(path.read_bytes().split()) for path in corpus())
    return train, test
