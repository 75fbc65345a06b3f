"""Every round of the figures that docs/benchmarks.md shows, so that one row can be measured again by itself."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .figures import Compare, Figure, Line, Target

FILE = Path(__file__).parents[1] / "results.json"


class Result(NamedTuple):
    conditions: str
    lines: list[Line]


def keep(name: str, result: Result, order: Iterable[str], file: Path = FILE) -> dict[str, Result]:
    """Replace one row's result, and return all of them."""
    kept = json.loads(file.read_text("utf-8"), object_hook=_revived) if file.exists() else {}
    kept[name] = result
    results = {row: Result(*kept[row]) for row in order if row in kept}
    rows = (f"{json.dumps(row)}: {json.dumps(each, default=_plain)}" for row, each in results.items())
    file.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
    return results


def _plain(value: object) -> object:
    if isinstance(value, Figure):
        return {"values": [float(f"{each:.6g}") for each in value.values], "unit": value.unit}
    return value.name if isinstance(value, Compare) else vars(value)


def _revived(fields: dict[str, Any]) -> object:
    if "unit" in fields:
        return Figure(**fields)
    if "must" in fields:
        return Target(Compare[fields.pop("compare")], **fields)
    return Line(**fields) if "work" in fields else fields
