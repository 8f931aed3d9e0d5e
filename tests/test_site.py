"""The built manual holds every command and public name, as text, and needs no other site."""

import html
import importlib
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from lmcore.cli.group import cli

ROOT = Path(__file__).parent.parent
TOOLKIT = re.findall(r'"\*\* -> ([\w.]+)"', (ROOT / "pyproject.toml").read_text())
APPS = [f"lmcore_{name}" for name in ("ctc", "langid", "parser", "phrases", "regex_pda")]

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    pytest.importorskip("mkdocs")
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {p.relative_to(site).as_posix(): p.read_text("utf-8") for p in site.rglob("*.html")}


def commands(group, prefix=""):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield prefix + name, command
        if isinstance(command, click.Group):
            yield from commands(command, f"{name}-")


def test_every_command_has_all_its_options(pages):
    parts = re.split(r'<h2 id="([\w-]+)"', pages["reference/commands.html"])
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert {"filter", "phrases-index", "train"} <= sections.keys()
    for name, command in commands(cli):
        terms = " ".join(re.findall(r"<dt><code>(.*?)</code>", sections[name]))
        shown = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
        assert {flag for p in shown for flag in p.opts} <= {*re.split("[ ,]", terms)}, name


def test_every_public_name_is_described(pages):
    reference = "".join(text for name, text in pages.items() if name.startswith("reference/"))
    anchors = {*re.findall(r'<h\d id="([\w.]+)"', reference)}
    modules = map(importlib.import_module, TOOLKIT + APPS)
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    under_request = {f"lmcore.engine.{name}" for name in ("TOKENS", "TOTALS", "UNKNOWNS")}
    assert names - anchors == under_request


def test_aligned_arguments_become_a_list_of_terms(pages):
    terms = re.findall(
        r"<dt><code>(.*?)</code></dt>\s*<dd>(.*?)</dd>", pages["reference/api.html"], re.S
    )
    told = next(html.unescape(meaning) for term, meaning in terms if term == "lines_or_path")
    assert "or the sentences, as strings" in told  # which is on two lines of the docstring


def test_a_default_is_shown_by_its_value(pages):
    assert "alpha: float = 0.5," in re.sub("<.*?>", "", pages["reference/apps.html"])


def test_no_marker_is_taken_for_a_tag(pages):
    assert "Start each line with &lt;s&gt;" in pages["reference/commands.html"]
    assert [name for name, text in pages.items() if re.search("(?i)</?(s|unk)>", text)] == []


def test_nothing_is_loaded_from_another_site(pages):
    outside = re.compile(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:https?:)?//')
    assert [name for name, text in pages.items() if outside.search(text)] == []
