"""The wheel holds everything, compiles nothing, and works read-only with none of the extras.

The recipes work in a new environment, installed from the wheel or from a git URL.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import first_jobs
import lmcore
import recipe_pages
from fresh_environment import STAND_IN, FreshEnvironment
from table_support import ragged_copy
from train_oracle import zipf_lines

ROOT = Path(__file__).parent.parent
PACKAGES = [ROOT / "lmcore", ROOT / "conformance/lmcore_conformance"]
PACKAGES += [*ROOT.glob("apps/*/lmcore_*/"), *ROOT.glob("backends/*/lmcore_*/")]
READY = "lmcore/kernel/ready.zip"
EXTRAS = "cupy dask distributed hypothesis kenlm langid pyarrow pydivsufsort pyopencl pytest"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("wheel"),
    pytest.mark.filterwarnings("ignore::lmcore.LMWarning"),
]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return first_jobs.build_wheel(tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The folder of the wheel's packages, where Numba cannot be imported; and that of inputs."""
    site, inputs = map(tmp_path_factory.mktemp, ("site", "inputs"))
    first_jobs.install(wheel, site)
    (site / "sitecustomize.py").write_text("import sys; sys.modules['numba'] = None")
    first_jobs.write_inputs(inputs)
    return site, inputs


@pytest.mark.parametrize("job", first_jobs.JOBS)
def test_a_main_job_needs_no_compiler(job, installed, tmp_path):
    site, inputs = installed
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    done = subprocess.run(
        [sys.executable, *first_jobs.JOBS[job]],
        cwd=tmp_path,
        env=first_jobs.environment(site, tmp_path / "cache"),
        input="the ferry\n",
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A text, its model, and that model shuffled and without some suffixes and contexts."""
    folder = tmp_path_factory.mktemp("sources")
    (folder / "text").write_text("\n".join(zipf_lines(0, 500, words=600)))
    lmcore.train(folder / "text", 4).to_arpa(folder / "sorted.arpa")
    (folder / "ragged.arpa").write_text(ragged_copy((folder / "sorted.arpa").read_text()))
    return folder


@pytest.mark.parametrize("memory", ["1G", "32K"])
@pytest.mark.parametrize("backend", ["probing", "trie", "ranked:prob_bits=8", "regex_pda"])
def test_building_needs_no_compiler(backend, memory, installed, sources, tmp_path):
    options = f"--memory {memory} --overwrite"
    script = f"""
        lmcore train {sources}/text -o 4 --prune 0 0 1 --out trained.lm -b {backend} {options}
        lmcore build {sources}/sorted.arpa sorted.lm -b {backend} {options}
        lmcore build {sources}/ragged.arpa ragged.lm -b {backend} {options}
        lmcore export ragged.lm again.arpa {options}
        lmcore export ragged.lm probing.klm --format kenlm {options}
        lmcore build_binary -S {memory} -a 64 -q 8 trie ragged.lm trie.klm
        lmcore build trie.klm converted.lm -b {backend} {options}
        lmcore mix sorted.lm ragged.lm --weights 0.5 0.5 --out mixed.lm -b {backend}
        lmcore prune mixed.lm --history trained.lm --ngrams 2000 --out pruned.lm -b {backend}
    """
    variables = first_jobs.environment(installed[0], tmp_path / "cache")
    variables["PATH"] = os.pathsep.join([str(installed[0] / "bin"), os.environ["PATH"]])
    recipe_pages.shell(script, tmp_path, variables)


def test_the_wheel_lacks_only_the_kernels_of_the_lesser_applications(wheel):
    with zipfile.ZipFile(wheel) as outer, zipfile.ZipFile(outer.open(READY)) as kernels:
        ready = {name.rpartition("-")[0] for name in kernels.namelist()}
        written = {
            f"{path.removesuffix('.py').replace('/', '.')}.{name}"
            for path in outer.namelist()
            if path.endswith(".py")
            for name in re.findall(r"(?m)^@kernel\s+def (\w+)", outer.read(path).decode())
        }
    lesser = "lmcore_langid.", "lmcore_parser.", "lmcore_phrases."
    assert {name for name in written - ready if not name.startswith(lesser)} == set()
    assert len(written & ready) > 100


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("from_wheel")
    return FreshEnvironment(folder, wheel, ROOT / STAND_IN, {"LMCORE_CACHE": str(folder / "cache")})


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    """The last commit. It takes the tests' cached kernels, unless LMCORE_READY_KERNELS=1."""
    if not (ROOT / ".git").exists():
        pytest.skip("the source is not a git checkout")
    url = f"git+{ROOT.as_uri()}"
    kernels = {"LMCORE_READY_KERNELS": os.environ.get("LMCORE_READY_KERNELS", "0")}
    folder = tmp_path_factory.mktemp("from_git")
    return FreshEnvironment(folder, url, f"{url}#subdirectory={STAND_IN}", kernels)


@pytest.mark.parametrize("page", recipe_pages.NAMES)
@pytest.mark.parametrize("source", ["from_wheel", "from_git"])
def test_a_recipe_prints_what_it_shows_in_a_fresh_install(source, page, request, tmp_path):
    fresh = request.getfixturevalue(source)
    fresh.install_for(page)
    assert fresh.run("python", "-c", "import lmcore; print(lmcore)").count(str(fresh.site)) == 1
    recipe_pages.follow(page, tmp_path, fresh.variables)
    if source == "from_wheel":
        assert not list(fresh.folder.glob("cache/kernels/*")), "a kernel had to be compiled"


def test_the_compiled_kernels_are_small(wheel):
    with zipfile.ZipFile(wheel) as outer, zipfile.ZipFile(outer.open(READY)) as kernels:
        assert 100_000 < sum(member.file_size for member in kernels.infolist()) < 1_000_000


@pytest.mark.parametrize("how", ["switched off", "failing"])
def test_a_wheel_is_built_without_kernels(how, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('broken')")
    setting = {"PYTHONPATH": str(tmp_path)} if how == "failing" else {"LMCORE_READY_KERNELS": "0"}
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | setting, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (b"has no compiled kernels" in done.stderr) == (how == "failing")
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert "lmcore/model.py" in names
    assert READY not in names


def test_the_wheel_holds_every_package_file_and_nothing_else(wheel):
    expected = {READY} | {
        path.relative_to(package.parent).as_posix()
        for package in PACKAGES
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {n for n in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in n} == expected


def test_the_installed_wheel_runs_without_extras_and_writes_nothing(wheel, tmp_path):
    site = tmp_path / "site"
    first_jobs.install(wheel, site)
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
