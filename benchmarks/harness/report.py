"""The lines as text for the terminal, and as the tables of docs/benchmarks.md."""

import contextlib
import importlib.metadata
import os
import platform
import re
import shutil
import sqlite3
import subprocess
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from .figures import Figure, Line
from .results import Result
from .rounds import Scale

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
TABLES = ("lead", "others")

_PACKAGES = "starlette uvicorn django django-formtools dbos dispatch-py langgraph aleff stateless"
_COMMANDS = {"Racket": "racket", "PostgreSQL": "psql", "Redis": "redis-server"}


def conditions(scale: Scale) -> str:
    """The hardware, the versions, and whatever makes this run less than a full one on an idle machine."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = [f"CPython {platform.python_version()}", f"SQLite {sqlite3.sqlite_version}"]
    for name in _PACKAGES.split():
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{name} {importlib.metadata.version(name)}")
    for name, command in _COMMANDS.items():
        if shutil.which(command):
            said = subprocess.run([command, "--version"], capture_output=True, text=True).stdout
            versions += [f"{name} {number}" for number in re.findall(r"\d+(?:\.\d+)+", said)[:1]]
    commit = subprocess.run(["git", "rev-parse", "--short", "HEAD"], cwd=PAGE.parent, capture_output=True, text=True)
    sizes = "full sizes" if scale.divisor == 1 else f"1/{scale.divisor} of the full sizes"
    return (
        f"Measured on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC, at commit {commit.stdout.strip() or 'unknown'}, in "
        f"{scale.rounds} rounds at {sizes}, with a load average of {os.getloadavg()[0]:.1f} at the start.\n"
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB, Linux.\n"
        f"{', '.join(versions)}."
    )


def as_text(line: Line) -> str:
    text = f"  {line.work}: {_shown(line.ours)}"
    if line.theirs:
        outcome = " ".join(map(str, line.worded or ()))
        text += f"\n      beside {line.beside}: {_shown(line.theirs)}{f' = {outcome}' if outcome else ''}"
    if line.target:
        must, aim = line.bound(line.target.must), line.bound(line.target.aim)
        text += f"\n      {_verdict(line).upper()} (must reach {must}{f', aim for {aim}' if aim else ''})"
    return text


def _shown(figure: Figure | str) -> str:
    return f"skipped: {figure}" if isinstance(figure, str) else str(figure)


def _verdict(line: Line) -> str:
    return line.verdict + ", but not in every round" * line.close


def summary(lines: Sequence[Line]) -> str:
    counts = Counter(line.verdict for line in lines if line.target)
    return "Targets: " + (", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())) or "none")


def _cells(line: Line) -> list[str]:
    """Only the figure that is judged has its spread."""
    ours, theirs = (each.brief if isinstance(each, Figure) else _shown(each or "") for each in (line.ours, line.theirs))
    if not line.theirs:
        ours, beside = _shown(line.ours), ""
    else:
        beside = f"{line.beside}: {theirs}"
    result = [" ".join(map(str, line.worded))] if line.worded else []
    if line.target and line.outcome:
        result.append(f"target {line.bound(line.target.must)}: {_verdict(line)}")
    return [line.work, ours, beside, "; ".join(result)]


def _table(results: Mapping[str, Result], table: str) -> str:
    rows = [["Row", "Work", "effectful", "Beside", "Result"], ["---"] * 5]
    for name, result in results.items():
        rows += [[f"`{name}`", *_cells(line)] for line in result.lines if line.table == table]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _runs(results: Mapping[str, Result]) -> str:
    """The rows of each run that has figures on the page, and its conditions where they differ from the first's."""
    rows: dict[str, list[str]] = {}
    for name, result in results.items():
        rows.setdefault(result.conditions, []).append(f"`{name}`")
    first = next(iter(rows)).splitlines()
    items = [
        " ".join([f"- {', '.join(names)}: {when}", *(said for said in others if said not in first)])
        for conditions, names in rows.items()
        for when, *others in [conditions.splitlines()]
    ]
    return "\n".join([*items, "", *first[1:]]).strip()


def write(results: Mapping[str, Result], page: Path = PAGE) -> None:
    """Replace what stands between each `<!-- name -->` and its `<!-- /name -->`."""
    parts = {"conditions": _runs(results), **{name: _table(results, name) for name in TABLES}}
    text = page.read_text("utf-8")
    for name, part in parts.items():
        before, opening, rest = text.partition(f"<!-- {name} -->")
        _, closing, after = rest.partition(f"<!-- /{name} -->")
        if not closing:
            raise ValueError(f"{page} lacks the markers <!-- {name} --> and <!-- /{name} -->")
        text = f"{before}{opening}\n\n{part}\n\n{closing}{after}"
    page.write_text(text, "utf-8")
