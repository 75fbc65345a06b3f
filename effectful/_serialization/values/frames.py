"""Continuations and their frames.

A continuation is `(entries, marks)`. An entry is a delimiter `(prompt, base, repeat)` or a list of frames. A frame
is `(heading, *values)`, and then a dict of cells if it shares any. The heading says where the frame waits and names
the values. It is the same for every frame at a point, so each side works it out once.
"""

from contextvars import ContextVar
from types import CellType
from typing import Any, NamedTuple

from ..._compiler.frames import Frame
from ..._compiler.holders import generators_in
from ..._compiler.points import Point
from ..._compiler.source import Source
from ..._compiler.support import UNSET
from ..._compiler.syntax import GENERATORS, MANAGER, STEP, THROUGH, can_suspend
from ..._compiler.units import unit_of
from ..._control.blocks import Block
from ..._control.continuations import Continuation
from ..._control.prompts import Delimiter, new_delimiter
from ..._control.segments import check_reusable
from ..._errors import StaleContinuation
from ..edits.addresses import definition_at
from ..edits.matching import NoMatch
from ..edits.places import Place, locate
from ..lending import in_force, lending, newly_lent
from ..operands import Path, global_path, through_global
from .pickler import Pickler, frames_of
from .runtime import prompt

_PENDING = "$finally"


class _Plan(NamedTuple):
    """How to store the frames at a point."""

    heading: bytes
    names: tuple[str, ...]
    globals: dict[str, Path]  # the temporaries that hold a global, or a part of one
    plain: bool  # the frame's values are all that there is to store


class _Arrival(NamedTuple):
    """Where the frames with a heading resume in the code at hand."""

    point: Point
    source: Source
    line: int
    names: tuple[str, ...]
    same: bool  # the stored values are just what the point takes
    plain: bool  # and it has no cells


_plans: dict[Point, _Plan] = {}
_arrivals: dict[bytes, _Arrival] = {}
arrived: ContextVar[dict[bytes, Point] | None] = ContextVar("effectful.arrived", default=None)
"""If it is set, loading notes there the point that each heading has led to."""


def layout(writer: Pickler, k: Continuation) -> tuple[Any, ...]:
    entries = k._unused()
    writer.meet(k, frames_of(k))
    check_reusable(entries)
    laid: list[Any] = []
    for entry in entries:
        if type(entry) is list:
            laid.append(frames := [])
            for frame in entry:
                plan = _plans.get(frame.point) or _plan(frame.point)
                plain = plan.plain and not (writer.substitutes and (frame.cells or writer.instead(frame)))
                frames.append((plan.heading, *frame.values) if plain else _lay_out(writer, frame, plan))
        elif type(entry) is Delimiter:
            delimiter, base, repeat = entry
            laid.append((delimiter and (delimiter.name or delimiter), base, repeat))
    return laid, k._marks


def _plan(point: Point) -> _Plan:
    names = (*point.names, *sorted(point.live_cells))
    heading = Place.of(point, names).pack()
    paths = {name: path for name in point.names if (path := global_path(point, name))}
    _plans[point] = _Plan(heading, names, paths, not (paths or point.linked_cells or point.optional))
    return _plans[point]


def _lay_out(writer: Pickler, frame: Frame, plan: _Plan) -> tuple[Any, ...]:
    point, stored = frame.point, variables(writer, frame)
    cells = zip(point.unit.cells, frame.cells, strict=True)
    shells = {name: writer.shell(cell) for name, cell in cells if name in point.linked_cells or writer.keeps(cell)}
    return plan.heading, *map(stored.__getitem__, plan.names), *([shells] if shells else ())


def variables(writer: Pickler, frame: Frame) -> dict[str, Any]:
    """What is stored of a frame."""
    point, stored = frame.point, frame.variables()
    for name, path in (_plans.get(point) or _plan(point)).globals.items():
        if not isinstance(stored[name], Block):  # a guard must stay the very object that owns its mark
            stored[name] = through_global(point.unit.definition.source, path, stored[name])
    for name in point.optional:
        if id(stored[name]) in writer.skip:
            stored[name] = UNSET
    if writer.substitutes:
        cells = zip(point.unit.cells, frame.cells, strict=True)
        stored |= {name: writer.contents(cell) for name, cell in cells if name in stored and name not in point.optional}
        stored |= writer.instead(frame)
    return stored


def continuation() -> Continuation:
    return Continuation((), ())


def restore(k: Continuation, state: tuple[Any, ...]) -> None:
    laid, k._marks = state
    entries: list[Any] = []
    k._entries = entries
    checked, loan, seen = None, in_force.get(), arrived.get()
    for entry in laid:
        if type(entry) is list:
            entries.append(frames := [])
            for frame in entry:
                arrival = _arrivals.get(frame[0])
                if arrival is None or (arrival.source is not checked and not arrival.source.is_current()):
                    arrival = _arrive(frame[0])
                checked = arrival.source
                if seen is not None:
                    seen[frame[0]] = arrival.point
                if loan is not None and arrival.point.unit in loan.units[-1:]:
                    frames.append(_adapt(arrival, frame[1:], loan))
                    loan = None
                else:
                    frames.append(Frame(arrival.point, frame[1:], ()) if arrival.plain else _adapt(arrival, frame[1:]))
        else:
            delimiter, base, repeat = entry
            entries.append(new_delimiter((prompt(delimiter) if type(delimiter) is str else delimiter, base, repeat)))


def _arrive(heading: bytes) -> _Arrival:
    place = Place.unpack(heading)
    line, definition = place.line, definition_at(place.address, place.line)
    try:
        if not can_suspend(definition.node):
            raise NoMatch("is in a function that is no longer an `async def` or a generator")
        unit = unit_of(definition)
        point, names = locate(place, unit)
    except NoMatch as doubt:
        raise StaleContinuation(f"the suspended step {doubt}", function=definition.qualname, line=line) from None
    same = names == (*point.names, *sorted(point.live_cells))
    _arrivals[heading] = _Arrival(point, definition.source, line, names, same, same and not unit.cells)
    return _arrivals[heading]


def _adapt(arrival: _Arrival, values: tuple[Any, ...], loan: lending | None = None) -> Frame:
    point, stored = arrival.point, dict(zip(arrival.names, values, strict=False))
    shells = values[-1] if len(values) > len(stored) else {}
    if loan is not None:
        stored |= newly_lent(loan, point, stored)
    if not arrival.same or point.through is not None:
        stored |= point.derived(stored)
        if unread := stored.keys() - point.names:
            point = point.keeping(name for name in unread if _is_kept(point, name, stored[name]))
        if reason := _misfit(point, stored):
            raise StaleContinuation(reason, function=point.function, line=arrival.line)
    cells = tuple([shells[name] if name in shells else CellType() for name in point.unit.cells])
    for name, cell in zip(point.unit.cells, cells, strict=True):
        if stored.get(name, UNSET) is not UNSET:
            cell.cell_contents = stored[name]
    return Frame(point, [stored[name] for name in point.names], cells)


def _is_kept(point: Point, name: str, value: Any) -> bool:
    return name in (THROUGH, GENERATORS) or (point.can_keep(name) and any(generators_in([value])))


def _misfit(point: Point, stored: dict[str, Any]) -> str | None:
    """Why the new code cannot go on from what was stored."""
    if not point.yields and point.unit.is_generator != any(kind == STEP for kind, *_ in stored.get(THROUGH, ())):
        return f"the function {'has become a' if point.unit.is_generator else 'is no longer a'} generator"
    for name in (*point.names, *sorted(point.live_cells)):
        if name not in stored:
            what = f"the state of `{point.describe(name)}`" if name.startswith("$") else f"the local `{name}`"
            return f"the new code needs {what}, which was not stored"
    for name, value in stored.items():
        if name in point.names or value is None or value is UNSET:
            continue
        if name.startswith(MANAGER):
            return "the step is no longer inside a `with` block that it had entered"
        if name not in point.live_cells and any(each._is_waiting() for each in generators_in([value])):
            return "the new code has no place for a generator that was waiting, so it would never be closed"
        if name.startswith(_PENDING) and value[0] != "end":
            return "the step is no longer inside a `finally` block that had more to do afterwards"
        # Blocks that look alike are numbered from the outside, so the inner one may have got the outer one's name.
        outer, _, depth = name.rpartition(".")
        if name.startswith("$") and depth.isdigit() and outer in point.names:
            return "one of two blocks around the step is gone, and it cannot be told apart from the other"
    return None
