"""The steps that an edit has put before the point where a run waits, and that the run will therefore never take."""

import ast
import functools
from collections import Counter
from typing import NamedTuple

from ..._compiler.lowered import Lowered
from ..._compiler.points import Point
from ..._compiler.syntax import any_depth
from .fingerprints import Fingerprint, Item
from .matching import besides
from .places import Place, readings
from .steps import earlier_steps, header_of, outline_of


class Skipped(NamedTuple):
    function: str
    filename: str
    line: int
    text: str  # the first line of the statement
    certain: bool  # if not, it is new or changed, or looks like one that is


@functools.lru_cache(4096)  # many runs wait at each place
@any_depth
def skipped_before(place: Place, point: Point) -> list[Skipped]:
    unit = point.unit
    new = min((_new_steps(place, reading, point.index) for reading in readings(unit)), key=len)
    statements = {
        item.position: hole.site.statement for item, hole in zip(outline_of(unit).items, unit.holes, strict=True)
    }
    return [
        Skipped(point.function, unit.definition.source.filename, statement.lineno, _text(statement), certain)
        for position, certain in sorted(new.items())
        if _leads_to(unit.definition.node, statement := statements[position], point.site.statement)
    ]


def _text(statement: ast.stmt) -> str:
    return ast.unparse(header_of(statement)).partition("\n")[0]


def _new_steps(place: Place, unit: Lowered, index: int) -> dict[int, bool]:
    """Their positions, and whether each is certain."""
    outline, old = outline_of(unit), Fingerprint.unpack(place.fingerprint)
    item = outline.items[index]
    steps = earlier_steps(outline, item)
    asks = besides(old.other_asks, old.other_ask_count, outline.asks)  # known only if no other has changed
    counts = Counter(outline.asks)
    known = {each.position: counts[ask] == 1 for each in steps for ask in each.asks if ask in (asks or ())}
    low = outline.locate(old.before, old.before_shape)
    if low is not None and not old.bystanders:  # nothing stood between that statement and the step
        known |= {each.position: True for each in steps if each.position > low}
    if place.earlier is not None:
        return _by_kind(place.earlier, steps, known, low)
    if asks is None and len(outline.asks) - len(item.asks) - old.other_ask_count > sum(known.values()):
        return {each.position: False for each in steps if each.position != low} | known
    return known


def _by_kind(earlier: str, steps: list[Item], known: dict[int, bool], low: int | None) -> dict[int, bool]:
    before = Counter(earlier[at : at + 2] for at in range(0, len(earlier), 2))
    now = Counter(each.kind for each in steps)
    found: dict[int, bool] = {}
    for kind, count in (now - before).items():
        alike = [each.position for each in steps if each.kind == kind]
        narrower = [each for each in alike if known.get(each)], [each for each in alike if each != low], alike
        positions = next(each for each in narrower if len(each) >= count)
        found |= dict.fromkeys(positions, len(positions) == count and not before - now)
    return found


def _leads_to(function: ast.AST, earlier: ast.stmt, later: ast.stmt) -> bool:
    """False if they are in different branches of an `if` or a `match`."""
    for node in ast.walk(function):
        branches = [node.body, node.orelse] if isinstance(node, ast.If) else []
        branches += [case.body for case in node.cases] if isinstance(node, ast.Match) else []
        holding = [
            [any(each is statement for top in branch for each in ast.walk(top)) for statement in (earlier, later)]
            for branch in branches
        ]
        if [True, False] in holding and [False, True] in holding:
            return False
    return True
