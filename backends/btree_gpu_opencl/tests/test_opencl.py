"""Races and bounds under oclgrind, and a machine with no driver."""

import subprocess
import sys

import btree_cases as cases
from gpu_proof import check_under_oclgrind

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
