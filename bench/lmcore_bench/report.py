"""Rows as tables: the one that a run ends with, and those of the manual."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from lmcore.errors import counted
from lmcore_bench.timing import ROUNDS, Row

Line = dict[str, str]  # a table's cells, by the titles of their columns


def _speed(row: Row, seconds: float | None) -> str:
    if seconds is None:
        return ""
    if not row.amount:
        return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
    rate = row.amount / seconds
    scale, prefix = next(
        pair for pair in ((1e6, "M "), (1e3, "k "), (0, "")) if rate * 1.001 >= pair[0]
    )
    unit = f"{prefix}{row.unit}".replace(" B", "B")
    return f"{rate / (scale or 1):.3g} {unit}/s"


def _ratio(row: Row) -> str:
    if not row.ratio:
        return ""
    decimals = 2 if row.ratio < 10 else 1 if row.ratio < 100 else 0
    return f"{row.ratio:,.{decimals}f}x"


def _sizes(row: Row) -> str:
    sizes = row.bytes_per_ngram, row.peer_bytes_per_ngram
    return " against ".join(f"{size:.2f}" for size in sizes if size)


def _notes(row: Row) -> list[str]:
    notes = [row.note] if row.note else []
    notes += [f"peak {row.peak_bytes / 1e9:.2f} GB"] if row.peak_bytes else []
    return notes + ([counted(row.rounds, "round")] if row.rounds != ROUNDS else [])


def _targets(row: Row) -> str:
    targets = [(f"{row.target:g}x", (row.ratio or 0) < row.target)] if row.target else []
    for name, measured, most in row.limits:
        targets.append((f"{name} {measured:.3g}, at most {most:g}", measured > most))
    return "; ".join(f"{text} MISSED" if is_missed else text for text, is_missed in targets)


def _label(*parts: str) -> str:
    return ": ".join(filter(None, parts))


def _columns(lines: Sequence[Line]) -> list[list[str]]:
    """Each with its title first. Empty ones are left out."""
    titles = dict.fromkeys(title for line in lines for title in line)
    columns = [[title, *(line.get(title, "") for line in lines)] for title in titles]
    return [
        [" ".join(cell.split()).replace("|", "\\|") for cell in column]
        for column in columns
        if any(column[1:])
    ]


def _markdown(columns: Iterable[Sequence[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True)]


def table(rows: Sequence[Row]) -> list[str]:
    """Everything, with our targets, as a Markdown table that also reads well in a terminal."""
    lines = [
        {
            "work": _label(row.work, row.subject, row.column),
            "speed": _speed(row, row.seconds),
            "peer": row.peer + (", measured elsewhere" if row.peer_rate else ""),
            "its speed": _speed(
                row, row.amount / row.peer_rate if row.peer_rate else row.peer_seconds
            ),
            "ratio": _ratio(row),
            "target": _targets(row),
            "bytes an n-gram": _sizes(row),
            "notes": "; ".join(_notes(row)),
        }
        for row in rows
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in _columns(lines)]
    return _markdown([title, "-" * len(title), *cells] for title, *cells in padded)


def _plain_line(row: Row) -> Line:
    has_raced = row.peer_seconds is not None
    return {
        "Work": _label(row.work, row.subject),
        "Speed": _speed(row, row.seconds),
        "Peer": row.peer if has_raced else "none",
        "Ratio": _ratio(row) if has_raced else "",
        "Bytes an n-gram": _sizes(row),
        "Notes": "; ".join(_notes(row)),
    }


def _grouped(rows: Iterable[Row], key: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _grid(work: str, rows: Sequence[Row]) -> list[Line]:
    """Ratios alone: a line for each subject, and a cell for each column."""
    columns = dict.fromkeys((row.column for row in rows), "")
    return [
        {work: subject, "Peer": cells[0].peer}
        | columns
        | {row.column: _ratio(row) for row in cells}
        | {"Notes": "; ".join(dict.fromkeys(note for row in cells for note in _notes(row)))}
        for subject, cells in _grouped(rows, lambda row: row.subject).items()
    ]


def manual_tables(rows: Sequence[Row]) -> list[list[str]]:
    """The plain rows, and then each grid. They hold only what the run measured, and no targets."""
    grids = _grouped((row for row in rows if row.column), lambda row: row.work)
    tables = [[_plain_line(row) for row in rows if not row.column]]
    tables += [_grid(work, cells) for work, cells in grids.items()]
    return [
        _markdown([title, "---", *cells] for title, *cells in _columns(lines))
        for lines in tables
        if lines
    ]
