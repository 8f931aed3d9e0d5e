"""An MkDocs hook that adds the pages at the top of the repository to the site.

Links are written for the repository, where those pages are one folder above the others. On the
site they are all in one folder, so the links are shortened to match.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
ON_THE_SITE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
}


def on_files(files: Any, config: Any) -> None:
    for source, name in ON_THE_SITE.items():
        text = (ROOT / source).read_text("utf-8")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, page: Any, **details: Any) -> str:
    if page.file.src_uri in ON_THE_SITE.values():
        markdown, up = markdown.replace("](docs/", "]("), ""
    else:
        up = "../"
    for source, name in ON_THE_SITE.items():
        link = rf"\]\(((?:\.\./)*){re.escape(up + source)}"
        markdown = re.sub(link, rf"](\1{name}", markdown)
    return markdown


def on_page_content(html: str, **details: Any) -> str:
    """Mark the code in running text that fits a phone's line, for site.css to keep it whole."""
    return re.sub(r"(?<!<dt>)<code>(?=[^<\n]{1,24}</code>)", '<code class="short">', html)
