"""KenLM, the peer: its tools from KENLM_BIN, and its Python module. Without them, rows skip."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import pytest

from lmcore_bench.timing import Timed, run_process
from lmcore_bench.workload import Workload, made

# The arguments of `build_binary` for each structure.
STRUCTURES = {
    "probing": ("probing",),
    "trie": ("trie",),
    "trie -a 64": ("-a", "64", "trie"),
    "trie -a 64 -q 8 -b 8": ("-a", "64", "-q", "8", "-b", "8", "trie"),
}


def has_tools() -> bool:
    return Path(os.environ.get("KENLM_BIN", os.devnull), "build_binary").exists()


def tool(name: str) -> Path:
    path = Path(os.environ.get("KENLM_BIN", os.devnull), name)
    if not path.exists():
        pytest.skip(f"KENLM_BIN does not name a folder with KenLM's {name}")
    return path


def module() -> Any:
    return pytest.importorskip("kenlm", reason="KenLM's Python module is not installed")


def build_binary(workload: Workload, structure: str, out: Path) -> Timed:
    return run_process([tool("build_binary"), *STRUCTURES[structure], workload.arpa, out])


def binary(workload: Workload, structure: str) -> Path:
    path = workload.folder / f"kenlm-{structure.replace(' ', '')}.bin"
    return made(path, lambda out: build_binary(workload, structure, out))


def python_model(workload: Workload, structure: str = "probing") -> Any:
    return module().Model(str(binary(workload, structure) if has_tools() else workload.arpa))


class WordIds:
    """`kenlm_benchmark` on one thread: scores ids that it looked up before, and times itself."""

    def __init__(self, workload: Workload, structure: str) -> None:
        self.file = binary(workload, structure)
        longest = max(line.count(" ") + line.count("\t") for line in workload.lines) + 2
        room = max(4096, 2 * longest)  # its default, unless a sentence would not fit
        self._command = tool("kenlm_benchmark"), "-m", self.file, "-b", str(room)

        def look_up(out: Path) -> None:
            with out.open("wb") as ids:
                run_process([*self._command, "-v"], workload.text, stdout=ids)

        text = workload.text.stat()
        self._ids = made(self.file.with_suffix(f".{text.st_size}-{text.st_mtime_ns}.ids"), look_up)

    def __call__(self) -> Timed:
        output = run_process([*self._command, "-q", "-t", "1"], self._ids).output
        found = re.search(r"Excluding load, CPU: \S+ Wall: (\S+)", output)
        assert found, output
        return Timed(float(found[1]))
