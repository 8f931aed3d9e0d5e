"""`lmcore build` from ARPA, beside `build_binary`."""

import pytest

from lmcore_bench import peer
from lmcore_bench.rivals import configs, rival_of, runnable
from lmcore_bench.timing import Row, run_process
from lmcore_bench.workload import LMCORE


@pytest.mark.parametrize("config", [config for config in configs() if rival_of(config).build])
def test_build(config, workload, race, tmp_path):
    rival = rival_of(runnable(config))
    peer.tool("build_binary")
    workload.model_file(config)  # so that no round waits for the kernels to compile
    race(
        Row("build", config, peer=f"KenLM {rival.structure}", target=workload.target(rival.build)),
        lambda: run_process([*LMCORE, "build", workload.arpa, tmp_path / "ours", "-b", config]),
        lambda: peer.build_binary(workload, rival.structure, tmp_path / "theirs"),
        rounds=5 if config == "probing" else 1,
    )
    for path in tmp_path.iterdir():
        path.unlink()
