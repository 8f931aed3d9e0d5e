"""The conformance suite: what docs/spec.md demands of every backend.

Run it with `lmcore conform`, with `pytest --pyargs lmcore_conformance`, or with `run`.
"""

from lmcore_conformance.runner import run

__all__ = ["run"]
