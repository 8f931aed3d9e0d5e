"""Races and bounds under oclgrind, and machines that lack something."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import btree_cases as cases
from gpu_proof import check_under_oclgrind
from lmcore import BackendError
from lmcore.devices import opencl
from lmcore.kernel.cache import cache_folder

SCRIPT = """
import dataclasses, btree_cases as cases
from lmcore.devices import open_device

device = open_device("opencl")
for k, kind in ((31, "gpu"), (3, "cpu"), (64, "cpu")):
    device.info = dataclasses.replace(device.info, kind=kind, largest_group=64)
    for kernel in ("serial", "cooperative"):
        lm = cases.model(f"btree_gpu_opencl:k={k},kernel={kernel}")
        lm.query.on_device().chunk = 100
        cases.assert_same_scores(lm, cases.sentences(every=500))
        print(lm.query.on_device().kernel)
"""


@pytest.mark.slow
def test_both_kernels_under_oclgrind():
    assert check_under_oclgrind(SCRIPT).split() == ["serial", "cooperative"] * 3


NO_DRIVER = """
import sys, pyopencl
from lmcore.cli.main import main

def get_platforms():
    raise pyopencl.LogicError("clGetPlatformIDs failed: PLATFORM_NOT_FOUND_KHR")

pyopencl.get_platforms = get_platforms
main()
"""


@pytest.mark.slow
def test_with_no_driver_a_file_converts_but_does_not_score(tmp_path):
    cases.model("btree_gpu_opencl").save(tmp_path / "model.lm")

    def score(*options):
        command = [sys.executable, "-c", NO_DRIVER, "score", tmp_path / "model.lm", *options]
        return subprocess.run(command, input="w1 w2\n", capture_output=True, text=True)

    refused = score()
    assert (refused.returncode != 0, refused.stdout, refused.stderr.count("\n")) == (True, "", 1)
    assert "no OpenCL driver is installed" in refused.stderr
    assert "[pocl]" in refused.stderr
    assert abs(float(score("-b", "probing").stdout) - cases.model("probing").score("w1 w2")) < 1e-4


def score_demo(arpa, **settings):
    command = [sys.executable, "-m", "lmcore", "score", arpa, "-b", "btree_gpu_opencl:device=cpu"]
    kept = {k: v for k, v in os.environ.items() if k not in ("XDG_CACHE_HOME", "POCL_CACHE_DIR")}
    line = "the ferry leaves the harbour at dawn"
    return subprocess.run(command, input=line, capture_output=True, text=True, env=kept | settings)


@pytest.mark.slow
def test_with_no_home_folder(demo_arpa):
    done = score_demo(demo_arpa, HOME=os.devnull, LMCORE_CACHE=str(cache_folder("kernels").parent))
    assert (done.returncode, done.stdout) == (0, "-3.668553\n"), done.stderr


@pytest.mark.slow
def test_with_no_linker(demo_arpa, tmp_path):
    pytest.importorskip("pocl_binary_distribution")
    empty = dict.fromkeys(("PATH", "POCL_CACHE_DIR", "OCL_ICD_VENDORS"), str(tmp_path))
    done = score_demo(demo_arpa, **empty)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "needs a linker" in done.stderr


def test_a_pocl_that_does_not_know_the_cpu_is_passed_over(monkeypatch):
    def names_found(*targets):
        usable = {"available": True, "compiler_available": True}
        devices = [
            SimpleNamespace(name=target, version=f"OpenCL 3.0 PoCL HSTR: {target}", **usable)
            for target in targets
        ]
        platform = SimpleNamespace(version="OpenCL 3.0", get_devices=lambda: devices)
        library = SimpleNamespace(Error=RuntimeError, get_platforms=lambda: [platform])
        return [device.name for _, device in opencl.survey(library)]

    monkeypatch.setattr(opencl, "_info", lambda *arguments: None)
    unknown = "pthread-x86_64-unknown-linux-gnu-generic"
    known = ["pthread-x86_64-pc-linux-gnu-haswell", "pthread-aarch64-unknown-linux-gnu-generic"]
    assert names_found(unknown, *known) == known
    with pytest.raises(BackendError, match=r"older than this CPU.*pocl-opencl-icd"):
        names_found(unknown)
