"""Other machines' installs resolve, and the oldest Numba that we allow compiles our kernels."""

import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from lmcore.kernel.code import TESTED_NUMBA

ROOT = Path(__file__).parent.parent
EXTRAS = metadata.metadata("lmcore-ngram").get_all("Provides-Extra")
PLATFORMS = [
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "aarch64-apple-darwin",
    "x86_64-apple-darwin",
    "x86_64-pc-windows-msvc",
]
WHEELS_ONLY = "--only-binary=:all:", "--no-binary=langid"  # which is pure Python

pytestmark = pytest.mark.slow


def resolve(platform, python, extras, *options):
    """Each package's version. pip reads markers for its own machine alone, so uv does this."""
    uv = pytest.importorskip("uv").find_uv_bin()
    command = [uv, "pip", "compile", "-q", "--native-tls", ROOT / "pyproject.toml"]
    command += ["--python", sys.executable, "--python-platform", platform]
    command += ["--python-version", python, *options, *(f"--extra={e}" for e in extras)]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0", "LMCORE_READY_KERNELS": "0"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(re.findall(r"^([\w-]+)==(\S+)", done.stdout, re.MULTILINE))


@pytest.mark.parametrize("python", ["3.10", "3.13"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_extra_resolves_to_wheels(platform, python):
    """Those that can be installed together are resolved together, which proves each of them."""
    for extras in ([e for e in EXTRAS if e not in ("cuda13", "proofs")], ["cuda13"]):
        assert "numba" in resolve(platform, python, extras, *WHEELS_ONLY)


@pytest.mark.parametrize("python", ["3.10", "3.13"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_user_s_install_needs_no_compiler(platform, python):
    """pip takes the newest release even if it has no wheel, so a marker must rule that one out."""
    extras = "opencl", "parquet", "phrases", "sentencepiece"
    assert resolve(platform, python, extras) == resolve(platform, python, extras, *WHEELS_ONLY)


def test_the_manifest_starts_at_the_oldest_tested_numba():
    assert f'"numba>={TESTED_NUMBA[0]}"' in (ROOT / "pyproject.toml").read_text()


def test_the_oldest_numba_compiles_every_kernel(tmp_path):
    """The other tests run on the newest, which is what pip installs."""
    site = tmp_path / "site"
    install = "-m", "pip", "install", "-q", "--no-compile", "--target", site
    subprocess.run([sys.executable, *install, f"numba=={TESTED_NUMBA[0]}.0"], check=True)
    env = os.environ | {"PYTHONPATH": str(site), "LMCORE_CACHE": str(tmp_path / "cache")}

    def python(*arguments, **more):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=ROOT, env=env | more, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    assert re.match(TESTED_NUMBA[0], python("-c", "import numba; print(numba.__version__)"))
    python("-m", "lmcore", "compile")
    tests = [f"tests/test_{name}.py" for name in ("records", "model", "decoding", "table")]
    python("-m", "pytest", "-q", "-m", "not slow", *tests)
    python("-m", "lmcore", "conform", "--quick", "-b", "probing", "-b", "trie")
