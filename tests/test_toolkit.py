"""Plug-ins, ours and the examples, use only the names that the toolkit declares."""

import ast
import graphlib
import importlib
import re
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parent.parent
TOOLKIT = re.findall(r'"\*\* -> ([\w.]+)"', (ROOT / "pyproject.toml").read_text())
PLUGINS = [
    path
    for folder in ("apps/*", "backends/*", "examples/*", "conformance")
    for path in ROOT.glob(f"{folder}/lmcore_*")
]


def names_taken(source):
    """Each (module of core, name) that a file imports, or reads from a module that it imported."""
    tree, modules = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if f"{node.module}.{alias.name}" in TOOLKIT:
                    modules[alias.asname or alias.name] = f"{node.module}.{alias.name}"
                else:
                    yield node.module, alias.name
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and (module := modules.get(ast.unparse(node.value))):
            yield module, node.attr


def undeclared(source):
    return {
        f"{module}.{name}"
        for module, name in names_taken(source)
        if module.partition(".")[0] == "lmcore"
        and not name.startswith("__")
        and f"{module}.{name}" not in TOOLKIT
        and not (module in TOOLKIT and name in importlib.import_module(module).__all__)
    }


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.stem)
def test_a_plugin_takes_only_declared_names(plugin):
    files = list(plugin.rglob("*.py")) if plugin.is_dir() else [plugin]
    assert not {name for file in files for name in undeclared(file.read_bytes())}


def test_the_check_sees_each_way_to_take_a_name():
    source = (
        "from lmcore.arrays import Array, CACHE_LINE\n"
        "from lmcore.stored import build\n"
        "from lmcore import progress as p\n"
        "p.task, p.set_display"
    )
    wrong = "lmcore.arrays.CACHE_LINE", "lmcore.stored.build", "lmcore.progress.set_display"
    assert undeclared(source) == {*wrong}


@pytest.mark.parametrize("name", TOOLKIT)
def test_every_declared_name_exists_and_the_manual_lists_the_module(name):
    module = importlib.import_module(name)
    assert [member for member in module.__all__ if not hasattr(module, member)] == []
    assert f"::: {name}\n" in "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))


def test_core_has_no_circle_of_imports():
    """Imports inside functions and those for annotations count too."""
    graph = grimp.build_graph("lmcore", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100
