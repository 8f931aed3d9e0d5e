"""The examples in the README and the docs run, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from lmcore.cli.group import cli

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"


def examples(text):
    return re.findall(r"^```(python|sh)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/*.md")) if examples(page.read_text())],
    ids=lambda page: page.name,
)
def test_examples_run(page, demo_arpa, tmp_path):
    shutil.copy(demo_arpa, tmp_path / "model.arpa")
    shutil.copy(demo_arpa.with_suffix(".txt"), tmp_path / "text.txt")
    run(examples(page.read_text()), tmp_path)


@pytest.mark.parametrize(
    ("job", "result"),
    [
        ("Filter a crawl", '{"text": "the ferry leaves at dawn","perplexity":'),
        ("Decode speech", "the airship\n"),
        ("Replace KenLM", "Tokens:\t6\n"),
    ],
    ids=["filter", "speech", "kenlm"],
)
def test_each_job_in_the_readme_runs_alone_in_a_fresh_clone(job, result, demo_arpa, tmp_path):
    shutil.copytree(demo_arpa.parent, tmp_path / "lmcore/data")
    section = README.read_text().split(f"\n## {job}\n")[1].split("\n## ")[0]
    assert result in run(examples(section), tmp_path)


def run(blocks, folder):
    """In order, and return what they print. The Python blocks share their names."""
    script = "import subprocess as _subprocess\n" + "".join(
        code
        if language == "python"
        else f"_subprocess.run(['bash', '-eo', 'pipefail', '-c', {code!r}], check=True)\n"
        for language, code in blocks
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def headings(page):
    """Their anchors, as GitHub and MkDocs both make them."""
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    titles = re.findall(r"(?m)^#+ (.*)", text)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere_in_the_repository():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor and target.parent.name != "reference":  # whose headings only the site has
                assert anchor in headings(target), f"{page.name}: {path}#{anchor}"


def test_the_readme_links_every_page():
    for page in ROOT.glob("docs/**/*.md"):
        assert f"({page.relative_to(ROOT).as_posix()})" in README.read_text()


def test_the_introduction_names_every_command():
    page = (ROOT / "docs/commands.md").read_text()
    assert [name for name in cli.list_commands(click.Context(cli)) if f"`{name}`" not in page] == []
