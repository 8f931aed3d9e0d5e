"""The kernels that came compiled in the wheel: a zip file beside this module.

A member is named by its kernel and the digest of its source, so an edited kernel is not found.
"""

from __future__ import annotations

import functools
import json
import os
import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from lmcore.kernel.target import Target

PATH = Path(__file__).with_name("ready.zip")

_NEEDS = "needs.json"


def write_ready(path: Path, target: Target, codes: Mapping[str, bytes]) -> None:
    needs = json.dumps({"abi": target.abi, "features": sorted(target.enabled)})
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {_NEEDS: needs.encode(), **dict(sorted(codes.items()))}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def read_ready(target: Target, name: str) -> bytes | None:
    """The code of this name, if it is there, whole, and can run on this CPU and this Python."""
    return _members(_archive(), target).get(name)


def _archive() -> Path:
    """Python that is started in a clone imports lmcore from there, so try the installed one too."""
    installed = (Path(folder, "lmcore", "kernel", PATH.name) for folder in sys.path)
    return PATH if os.path.exists(PATH) else next(filter(os.path.exists, installed), PATH)


@functools.cache
def _members(path: Path, target: Target) -> dict[str, bytes]:
    """All at once, which takes a few milliseconds and leaves no file open across a fork."""
    try:
        with zipfile.ZipFile(path) as archive:
            needs = json.loads(archive.read(_NEEDS))
            if needs["abi"] == target.abi and {*needs["features"]} <= target.enabled:
                return {name: archive.read(name) for name in archive.namelist()}
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        pass
    return {}
