"""Fixtures for every folder of tests."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from lmcore.cli.main import run
from lmcore.plugins import registry

settings.register_profile(
    "lmcore",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("lmcore")
gc.set_threshold(200_000)  # as the command does; Numba's many objects make collections slow


@pytest.fixture(autouse=True)
def _default_backend(monkeypatch):
    monkeypatch.delenv("LMCORE_BACKEND", raising=False)


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's files and their tools' answers."""
    if not os.environ.get("LMCORE_REFERENCE"):
        pytest.skip("LMCORE_REFERENCE does not name the folder of reference files")
    return Path(os.environ["LMCORE_REFERENCE"]).resolve()


@pytest.fixture(scope="session")
def demo_arpa():
    return Path(__file__).parent / "lmcore" / "data" / "demo.arpa"


@pytest.fixture
def install_plugins(tmp_path_factory, monkeypatch):
    """Make modules discoverable by entry point: install_plugins(name=module)."""

    def install(**modules):
        folder = tmp_path_factory.mktemp("site") / "extra-1.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text("Name: extra\nVersion: 1\n")
        points = "".join(f"{name} = extra_{name}\n" for name in modules)
        (folder / "entry_points.txt").write_text(f"[lmcore]\n{points}")
        monkeypatch.syspath_prepend(folder.parent)
        for name, module in modules.items():
            monkeypatch.setitem(sys.modules, f"extra_{name}", module)
        registry.cache_clear()

    yield install
    registry.cache_clear()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfdbinary, monkeypatch):
    """Run a command line in this process: cli("score", model, stdin="a b")."""

    def invoke(*arguments, stdin=b""):
        content = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        capfdbinary.readouterr()
        status = run([str(argument) for argument in arguments])
        streams = (text.decode("utf-8", "surrogateescape") for text in capfdbinary.readouterr())
        return Outcome(status, *streams)

    return invoke
