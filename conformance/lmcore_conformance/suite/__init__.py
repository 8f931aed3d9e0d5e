"""The tests. Each runs once for every config, which it takes as the fixture `config`."""

import os

from hypothesis import HealthCheck, Phase, settings

from lmcore_conformance.runner import QUICK

IS_QUICK = bool(os.environ.get(QUICK))
ORDERS = (2, 3, 5) if IS_QUICK else (3, 2, 4, 5, 1, 6, 7, 9, 12, 20)


def tries(count: int) -> settings:
    """Hypothesis settings that give every run and every backend the same models."""
    return settings(
        max_examples=count // 4 if IS_QUICK else count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate] if IS_QUICK else [Phase.generate, Phase.shrink],
    )
