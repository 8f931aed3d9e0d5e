"""The wheel holds everything, and works from a read-only folder with none of the extras."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = [ROOT / "lmcore", *ROOT.glob("*/*/lmcore_*/"), ROOT / "conformance/lmcore_conformance"]
EXTRAS = "cupy dask distributed hypothesis kenlm langid pyarrow pydivsufsort pyopencl pytest"

pytestmark = pytest.mark.xdist_group("wheel")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(command, cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_package_file_and_nothing_else(wheel):
    expected = {
        path.relative_to(package.parent).as_posix()
        for package in PACKAGES
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {n for n in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in n} == expected


def test_the_installed_wheel_runs_without_extras_and_writes_nothing(wheel, tmp_path):
    site = tmp_path / "site"
    options = "--quiet", "--no-deps", "--no-index", "--target", site
    subprocess.run([sys.executable, "-m", "pip", "install", *options, wheel], check=True)
    (site / "sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({EXTRAS.split()}))"
    )
    installed = set(site.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", site], check=True)

    def python(*arguments):
        env = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, "-B", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    assert python("-c", "import lmcore_trie; print(lmcore_trie)").stdout.count(str(site)) == 1
    demo = python(site / "bin" / "lmcore", "demo")
    assert demo.returncode == 0, demo.stderr
    assert 'pip install ".[opencl]"' in demo.stdout
    assert 'pip install ".[conformance]"' in python(site / "bin" / "lmcore", "conform").stderr
    assert set(site.rglob("*")) == installed
    subprocess.run(["chmod", "-R", "u+w", site], check=True)
