"""Run a page of docs/recipes as a reader would, and compare what it prints with what it shows."""

import re
import shlex
import subprocess
from pathlib import Path

PAGES = Path(__file__).parents[2] / "docs" / "recipes"
NAMES = sorted(page.stem for page in PAGES.glob("*.md"))


def blocks(name):
    page = (PAGES / f"{name}.md").read_text("utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def requirements(name):
    """What the page's first line of code gives to `pip install`."""
    words = shlex.split(blocks(name)[0][1].splitlines()[0], comments=True)
    assert words[:3] == ["$", "pip", "install"]
    return words[3:]


def steps(name):
    """Each `sh` block, and the `text` block after it, which is all that it may print."""
    found = blocks(name)
    assert {language for language, _ in found} == {"console", "sh", "text"}
    return [
        (code, shown if following == "text" else "")
        for (language, code), (following, shown) in zip(found, [*found[1:], ("", "")], strict=True)
        if language == "sh"
    ]


def shell(code, folder, variables):
    command = ["bash", "-eo", "pipefail", "-c", code]
    options = {"cwd": folder, "env": variables, "stdin": subprocess.DEVNULL}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, f"{code}\n{done.stderr}"
    return done.stdout


def follow(name, folder, variables):
    for code, shown in steps(name):
        printed = shell(code, folder, variables)
        assert printed == shown, f"{code}\nprints:\n{printed}\nbut the page shows:\n{shown}"
