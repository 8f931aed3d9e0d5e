"""What conformance does not reach with the default options: full tables, and narrow filters."""

import dataclasses
import os
import subprocess
import sys

import pytest

import lmcore
from lmcore.stored import as_mapped
from lmcore.table import StreamedTable
from lmcore_conformance import models
from lmcore_conformance.checks import check_scores, exported, loaded, walk
from lmcore_probing import build, sizes


def check(lm, case):
    check_scores(lm, case.oracle, case.sentences)
    walk(lm, case.oracle, case.sentences[::7])
    assert exported(lm).entries == case.oracle.entries


def test_keys_that_spill_are_found(monkeypatch):
    monkeypatch.setattr(sizes, "CROWD_ROOM", 0)
    lm, _ = loaded(models.dense().oracle, "probing:multiplier=1.01")
    assert all((table[:, 0] < 0).any() for table in lm.query._tables[1:])
    check(lm, models.dense())


@pytest.mark.parametrize("filter_bits", [4, 2, 1])
def test_the_narrow_filters_of_very_large_models(filter_bits):
    lm, _ = loaded(models.dense().oracle, "probing")
    image = as_mapped(build.build_image(StreamedTable.of(lm.query.table()), 1.2, filter_bits))
    assert image["bit widths"][1] == filter_bits
    check(lmcore.Model(dataclasses.replace(lm._stored, image=image)), models.dense())


def test_filters_narrow_as_keys_widen_and_then_the_model_is_refused():
    assert sizes.fitting_filter(8, [2**18 - 1, 2**21, 1]) == 8
    assert sizes.fitting_filter(8, [2**25 - 1, 2**28, 1]) == 1
    with pytest.raises(lmcore.InputError, match="too large"):
        sizes.fitting_filter(8, [2**26 - 1, 2**28, 1])


def test_the_multiplier_sets_the_size():
    oracle = models.dense().oracle
    small, large = (loaded(oracle, f"probing:multiplier={m}")[0].nbytes for m in (1.5, 3))
    assert large == pytest.approx(2 * small, rel=0.05)


@pytest.mark.slow
def test_on_a_processor_with_no_special_instructions():
    command = [sys.executable, "-m", "pytest", "-q", f"{__file__}::test_keys_that_spill_are_found"]
    env = os.environ | {"NUMBA_CPU_NAME": "generic"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
