"""At a page: finding the copied objects that something outside the flow holds, and marking them."""

import traceback
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import CellType
from typing import Any

from ..values.pickler import Pickler, frames_of
from . import comparisons, databases, originals, request
from .counting import Group
from .kinds import inert, is_inert, is_own_class
from .snapshots import is_changeable
from .variables import Variable, variables_of
from .watch import Mark, Origin, Watch


def marks_for(writer: Pickler, lent: Mapping[str, object]) -> list[tuple[Any, ...]]:
    """What to store after the pickle that the writer has just made."""
    originals.let_go()
    watches = list({id(k._watch): k._watch for k in writer.continuations if isinstance(k._watch, Watch)}.values())
    for watch in watches:
        watch.check()
    page = _Page(writer, watches, lent)
    found = page.new_marks()
    found += page.inherited_marks(watches, found)
    return [_storable(mark, writer) for mark in found]


def _storable(mark: Mark, writer: Pickler) -> tuple[Any, ...]:
    copies = [writer.shell(each) if type(each) is CellType else each for each in mark.copies]
    return mark.frame, mark.variable, mark.subject, tuple(mark.origin), copies


class _Page:
    def __init__(self, writer: Pickler, watches: list[Watch], lent: Mapping[str, object]) -> None:
        self._frames = writer.frames
        self._lent = lent
        self._copied = _copied(writer)
        members = self._copied | {id(each): each for each in _scaffolding(writer, watches, self._copied)}
        stand_ins = [cell for cell, _ in writer.shells.values()]  # for the memo, which has no cells
        self._group = Group(members, 2, originals.retained)  # those are the memo's reference and that of `_copied`
        del stand_ins

        seen: set[int] = set()
        self._variables = list(variables_of(writer))
        self._position_of: dict[int, int] = {}  # by an object's id, that of the variable which leads to it
        for position, variable in enumerate(self._variables):
            self._position_of |= dict.fromkeys(map(id, self._group.reach([variable.value], seen)), position)
        for position, variable in reversed(list(enumerate(self._variables))):
            if id(variable.value) in seen:
                self._position_of[id(variable.value)] = position

    def new_marks(self) -> list[Mark]:
        copied, reach = self._copied, self._group.reach
        rows = [copied[key] for key in databases.rows_among(copied) if key in self._position_of]
        seen = set(map(id, reach(rows, set()))) - set(map(id, rows))  # what is inside a row is the ORM's business
        rows = [each for each in rows if databases.is_stored(each)]
        seen.update(map(id, rows))
        found = self._marks(rows, Origin(databases.HOLDER, None, 0, False))

        held = {key: copied[key] for key in self._group.surplus if key in copied and key in self._position_of}
        held = {key: each for key, each in held.items() if key not in seen and not is_own_class(type(each))}
        if not held:
            return found
        in_request = request.search(held.keys(), request.roots(self._lent))
        for holder in dict.fromkeys(in_request.holders.values()):
            tops = [held[key] for key, its in in_request.holders.items() if its == holder]
            found += self._marks(reach(tops, seen), Origin(holder, None, 0, False))
        for variable, objects in self._by_variable(reach(held.values(), seen)):
            signature = self._signature(variable, objects)
            token = originals.keep(objects.copy(), signature, in_request.unsearched)
            found.append(self._mark(variable, Origin(None, token, signature, variable.is_argument), objects))
        return found

    def inherited_marks(self, watches: list[Watch], new: list[Mark]) -> list[Mark]:
        """A copy stays one at later pages, whichever variable has it by then."""
        found = []
        for mark in (mark for watch in watches for mark in watch.marks):
            origin = mark.origin
            if origin.token and originals.is_released(origin.token):
                continue
            renewed = {id(each) for other in new if other.origin.is_like(origin) for each in other.copies}
            for variable, objects in self._by_variable([each for each in mark.copies if id(each) not in renewed]):
                kept = set(map(id, objects))
                found.append(self._mark(variable, origin, [each if id(each) in kept else None for each in mark.copies]))
        return found

    def _marks(self, objects: list[Any], origin: Origin) -> list[Mark]:
        return [self._mark(variable, origin, copies) for variable, copies in self._by_variable(objects)]

    def _by_variable(self, objects: list[Any]) -> list[tuple[Variable, list[Any]]]:
        """Of those that are stored and can change. The snapshot of an instance covers its `__dict__`."""
        copied, positions = self._copied, self._position_of
        objects = [each for each in objects if id(each) in copied and is_changeable(type(each))]
        attributes = {id(getattr(each, "__dict__", None)) for each in objects if type(each).__dictoffset__}
        groups: dict[int, list[Any]] = defaultdict(list)
        for each in objects:
            if (key := id(each)) in positions and key not in attributes:
                groups[positions[key]].append(each)
        return [(self._variables[position], group) for position, group in groups.items()]

    def _signature(self, variable: Variable, objects: list[Any]) -> int:
        point, surplus = self._frames[variable.frame].point, self._group.surplus
        holds = sorted({(type(each).__name__, surplus[id(each)]) for each in objects if id(each) in surplus})
        return zlib.crc32(repr((point.unit.definition.source.module, point.line, variable.name, holds)).encode())

    def _mark(self, variable: Variable, origin: Origin, copies: list[Any]) -> Mark:
        first = next(each for each in copies if each is not None)
        mark = Mark(variable.frame, variable.name, variable.subject(first), origin, copies)
        if not variable.by_library:
            comparisons.check(self._frames, mark)
        return mark


def _copied(writer: Pickler) -> dict[int, Any]:
    """By id, what the pickler has copied, with the temporary objects that it made on the way."""
    found = {key: each for key, (_, each) in writer.memo.copy().items() if type(each) not in inert}
    for key in [key for key, each in found.items() if type(each) is not tuple and is_inert(each)]:
        del found[key]
    for key in writer.named():
        found.pop(key, None)
    return found | {key: cell for key, (cell, _) in writer.shells.items()}


def _scaffolding(writer: Pickler, watches: list[Watch], copied: dict[int, Any]) -> Iterator[Any]:
    """Containers that refer to the flow's objects and are no holders. A kept exception has old frames, with locals."""
    for error in [each for each in copied.values() if issubclass(type(each), BaseException)]:
        yield from (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    yield from writer.workings()
    for k in writer.continuations:
        yield from k._marks
        for _, values, cells in frames_of(k):
            yield values
            yield cells
    for watch in watches:
        yield watch.snapshots
        yield from (mark.copies for mark in watch.marks)
