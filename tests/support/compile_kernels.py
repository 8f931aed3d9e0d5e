"""Fill the kernel cache in a few processes, which is quicker than in the tests' many."""

import ast
import logging
import multiprocessing
import os
from pathlib import Path

from lmcore.kernel import Kernels

ROOT = Path(__file__).parent.parent.parent
PACKAGES = [ROOT / "lmcore", *ROOT.glob("apps/*/lmcore_*"), *ROOT.glob("backends/*/lmcore_*")]


def compile_folder(package, folder):
    logging.disable(logging.WARNING)
    for path in folder.glob("*kernels.py"):
        kernels = Kernels(".".join(path.relative_to(package.parent).with_suffix("").parts))
        for node in ast.parse(path.read_bytes()).body:
            if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ())):
                getattr(kernels, node.name)


if __name__ == "__main__":
    folders = {(package, path.parent) for package in PACKAGES for path in package.rglob("*.py")}
    with multiprocessing.Pool(min(os.cpu_count() or 1, 8)) as pool:
        pool.starmap(compile_folder, sorted(folders), chunksize=1)
