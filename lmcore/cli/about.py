"""Commands that show what is installed: backends and demo."""

from __future__ import annotations

import click

from lmcore.cli import options, terminal
from lmcore.config import allowed, option_text
from lmcore.errors import LMError
from lmcore.plugins import backends as installed

DEMO_SENTENCES = (
    "the ferry leaves the harbour at dawn",
    "dawn the at harbour leaves ferry the",
    "the keeper mends the zeppelin",
)


@click.command()
@options.as_json
def backends(as_json: bool) -> None:
    """List the backends, their options and devices, and whether each can run here."""
    found = installed()
    if as_json:
        names = "name", "available", "reason", "summary", "devices"
        records = [
            {name: getattr(info, name) for name in names}
            | {"options": {option.name: option.default for option in info.options}}
            for info in found
        ]
        terminal.write(terminal.json_line(records))
        return
    rows = []
    for info in found:
        rows.append((info.name, "available" if info.available else "unavailable", info.summary))
        rows += [("", "because", info.reason)] if info.reason else []
        rows += [("", "device", device) for device in info.devices]
        for option in info.options:
            default = "" if option.default is None else f"; default {option_text(option.default)}"
            rows.append(("", option.name, f"{option.help} ({allowed(option)}{default})"))
    terminal.table(["", "", ""], rows)


@click.command()
def demo() -> None:
    """Score a few sentences with the embedded model, on every backend that runs here."""
    from importlib import resources

    from lmcore.model import load

    rows, results = [], set()
    with resources.as_file(resources.files("lmcore") / "data" / "demo.arpa") as path:
        for info in installed():
            if info.available and info.builds:
                lm = load(path, info.name)
                totals = lm.score_batch(DEMO_SENTENCES).tolist()
                results |= set() if lm.lossy else {tuple(totals)}
                rows.append([info.name, f"{lm.nbytes:,}", *(f"{total:.6f}" for total in totals)])
    if not rows:
        raise LMError("no backend can run here; `lmcore backends` says why")
    terminal.write(
        f"A {lm.order}-gram model of {sum(lm.counts)} n-grams about a small harbour.\n\n"
    )
    terminal.write("".join(f"  {n}. {text}\n" for n, text in enumerate(DEMO_SENTENCES, 1)) + "\n")
    terminal.table(["backend", "bytes", "log10 of 1", "log10 of 2", "log10 of 3"], rows, right=4)
    if len(results) > 1:
        raise LMError("the backends disagree; run `lmcore conform` to find the one at fault")
    terminal.write("\nEvery lossless backend gives the same bits.\n")
    for info in installed():
        if not info.available:
            terminal.write(f"Not run: {info.name}: {info.reason}\n")


COMMANDS = [backends, demo]
