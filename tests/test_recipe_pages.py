"""The recipes print what they show. tests/test_wheel.py follows all three in fresh installs."""

import os
import re
import sys
from pathlib import Path

import pytest

import kenlm_tools
import recipe_pages
from recipe_pages import follow, shell, steps

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def test_filtering_a_crawl(tmp_path):
    follow("filter", tmp_path, os.environ | {"PATH": PATH})
    assert "perplexity" in (tmp_path / "summary.txt").read_text()


@pytest.mark.slow
def test_the_real_kenlm_prints_the_same_and_writes_the_same_files(tmp_path):
    pytest.importorskip("kenlm")
    path = os.pathsep.join([str(kenlm_tools.tool("lmplz").parent), PATH])
    follow("kenlm", tmp_path, os.environ | {"PATH": path})

    (ours := tmp_path / "ours").mkdir()
    commands = re.sub(r"(?m)^(lmplz|build_binary|query) ", r"lmcore \1 ", steps("kenlm")[0][0])
    shell(commands, ours, os.environ | {"PATH": PATH})
    for name in "lm.arpa", "lm.binary":
        assert (ours / name).read_bytes() == (tmp_path / name).read_bytes()


def test_a_wrong_result_on_a_page_is_noticed(tmp_path, monkeypatch):
    page = "```console\n$ pip install x\n```\n```sh\necho 1\n```\n```text\n2\n```\n"
    (tmp_path / "sum.md").write_text(page)
    monkeypatch.setattr(recipe_pages, "PAGES", tmp_path)
    with pytest.raises(AssertionError, match="but the page shows"):
        follow("sum", tmp_path, os.environ)


def test_each_job_has_its_page():
    assert recipe_pages.NAMES == ["filter", "kenlm", "speech"]
