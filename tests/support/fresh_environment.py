"""A new virtual environment, in which pip installs what a page of docs/recipes tells it to."""

import os
import shlex
import sys
import venv
from importlib import metadata

from packaging.requirements import Requirement

from recipe_pages import requirements, shell

CLONE = "path/to/lmcore"  # as the pages write it
STAND_IN = "apps/kenlm_tools/stand_in"


class FreshEnvironment:
    def __init__(self, folder, lmcore, stand_in, variables):
        """`lmcore` and `stand_in` are what pip gets in place of the pages' paths."""
        venv.create(folder)
        self.folder, self.site = folder, next(folder.glob("lib/*/site-packages"))
        self._sources = {CLONE: str(lmcore), f"{CLONE}/{STAND_IN}": str(stand_in)}
        self.variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables
        self.variables["PATH"] = os.pathsep.join([str(folder / "bin"), os.environ["PATH"]])
        self._borrowed = set()
        self._pip(self._sources[CLONE])

    def install_for(self, page):
        """The rest of what the page asks for. Others' packages are large, and so are borrowed."""
        first, *rest = requirements(page)
        assert first == CLONE
        for name in rest:
            if name in self._sources:
                self._pip(self._sources[name])
            else:
                self._borrow(name)

    def run(self, *command):
        return shell(shlex.join(map(str, command)), self.folder, self.variables)

    def _pip(self, source):
        python = self.folder / "bin" / "python"
        self.run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", source)

    def _borrow(self, name):
        """Link a package of the tests' own environment, and those that it requires."""
        if name in self._borrowed or any(metadata.distributions(name=name, path=[str(self.site)])):
            return
        self._borrowed.add(name)
        found = metadata.distribution(name)
        for top in {path.parts[0] for path in found.files} - {"..", "__pycache__"}:
            if not (self.site / top).exists():
                (self.site / top).symlink_to(found.locate_file(top))
        for requirement in map(Requirement, found.requires or ()):
            if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
                self._borrow(requirement.name)
