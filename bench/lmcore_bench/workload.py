"""A model and a text to benchmark on, and the files made from them, kept in a cache folder."""

from __future__ import annotations

import functools
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path

import xxhash

import lmcore
from lmcore.config import parse_config
from lmcore.errors import LMError
from lmcore.kernel.cache import cache_folder
from lmcore.text.reader import read_lines
from lmcore_bench.corpus import write_corpus
from lmcore_bench.timing import run_process

LMCORE = (sys.executable, "-m", "lmcore")


def bench_folder() -> Path:
    if not (folder := cache_folder("bench")):
        raise LMError("the benchmark needs a writable folder; name one in LMCORE_CACHE")
    return folder


def corpus() -> tuple[Path, Path]:
    """The benchmark corpus: its training text and its held-out text."""
    train, test = bench_folder() / "train.txt", bench_folder() / "test.txt"
    if not train.exists():
        write_corpus(train, test)
    return train, test


def made(path: Path, make: Callable[[Path], object], source: Path | None = None) -> Path:
    """`path`, after `make` has written it, unless an earlier run did since `source` changed."""
    if not path.exists() or (source and source.stat().st_mtime_ns > path.stat().st_mtime_ns):
        partial = path.with_name(f"partial-{os.getpid()}-{path.name}")
        try:
            make(partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return path


def trained(name: str, text: Path, *options: str) -> Path:
    """A model that `lmcore train` estimates from `text`."""
    return made(
        bench_folder() / name,
        lambda out: run_process([*LMCORE, "train", text, *options, "--out", out]),
        text,
    )


class Workload:
    def __init__(self, arpa: Path, text: Path, standard: bool = False) -> None:
        self.arpa, self.text = arpa, text
        self.standard = standard  # the targets are for the benchmark model alone
        status = arpa.stat()
        identity = repr((str(arpa.resolve()), status.st_size, status.st_mtime_ns)).encode()
        self.folder = bench_folder() / f"{arpa.name}-{xxhash.xxh32_hexdigest(identity)}"
        self.folder.mkdir(exist_ok=True)

    @classmethod
    def benchmark(cls) -> Workload:
        train, test = corpus()
        return cls(trained("model.arpa", train, "-o", "5"), test, standard=True)

    @functools.cached_property
    def lines(self) -> list[str]:
        return [line.decode("utf-8", "replace") for line in read_lines(self.text)]

    def target(self, ratio: float | None) -> float | None:
        return ratio if self.standard else None

    def model_file(self, config: str) -> Path:
        """The model under `config`. A file is reused until the backend's code changes."""
        path = self._path(config)
        if not path.exists():
            for stale in self.folder.glob(f"{path.stem.rpartition('@')[0]}@*"):
                stale.unlink()
            run_process([*LMCORE, "build", self.arpa, path, "-b", config])
        return path

    def load(self, config: str, threads: int = 1) -> lmcore.Model:
        return lmcore.load(self.model_file(config), config, threads)

    def _path(self, config: str) -> Path:
        parsed = parse_config(config)
        hook = parsed.plugin.hook.lmcore_describe.get_hookimpls()[0].function
        folder = Path(hook.__code__.co_filename).parent
        libraries = folder.parents[1].glob("*_common/lmcore_*/*.py")
        sources = sorted([*folder.rglob("*.py"), *libraries])
        version = b"%d" % parsed.plugin.backend.layout_version
        code = xxhash.xxh32_hexdigest(b"".join([version, *map(Path.read_bytes, sources)]))
        name = re.sub(r"[^\w=]+", "-", f"{parsed.plugin.backend.name} {parsed.image_options}")
        return self.folder / f"{name}@{code}.lm"


def bytes_per_ngram(path: Path, lm: lmcore.Model) -> float:
    return path.stat().st_size / sum(lm.counts)
