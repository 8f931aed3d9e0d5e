"""The tests. Each runs once for every config, which it takes as the fixture `config`."""

import os

from hypothesis import HealthCheck, Phase, settings

from lmcore_conformance.runner import QUICK


def is_quick() -> bool:
    return bool(os.environ.get(QUICK))


def orders() -> tuple[int, ...]:
    return (2, 3, 5) if is_quick() else (3, 2, 4, 5, 1, 6, 7, 9, 12, 20)


def tries(count: int) -> settings:
    """Hypothesis settings that give every run and every backend the same models."""
    return settings(
        max_examples=count // 4 if is_quick() else count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate] if is_quick() else [Phase.generate, Phase.shrink],
    )
