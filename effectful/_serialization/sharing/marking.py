"""At a page: finding the copied objects that something outside the flow holds, and the variables that lead to them."""

import ast
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import BuiltinMethodType, CellType, MethodType
from typing import Any, NamedTuple

from ..._compiler.frames import Frame, contents
from ..._control import marks
from ..origins import is_untouched, place_of
from ..values.pickler import Pickler, frames_of
from . import comparisons, databases, originals, request
from .counting import Group
from .kinds import inert, is_inert, is_own, is_own_class
from .snapshots import is_changeable
from .watch import Mark, Origin, Watch

_METHODS = (MethodType, BuiltinMethodType)


class _Variable(NamedTuple):
    frame: int  # the application's own, even if the library holds the value for it
    name: str
    value: Any  # or the cell that has it
    is_argument: bool = False  # of the flow itself
    by_library: bool = False

    def subject(self, first: object) -> str:
        if self.by_library:
            return "an argument of the page holds"
        is_whole = first is self.value or (type(self.value) is CellType and first is contents(self.value))
        return f"`{self.name}` {'is' if is_whole else 'holds'}"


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
    copies = {at: writer.shell(each) if type(each) is CellType else each for at, each in mark.copies.items()}
    return mark.frame, mark.variable, mark.subject, tuple(mark.origin), copies


class _Page:
    def __init__(self, writer: Pickler, watches: list[Watch], lent: Mapping[str, object]) -> None:
        self._frames = writer.frames()
        self._lent = lent
        self._copied = _memoized(writer)
        in_memo = set(self._copied)
        self._copied |= {key: pair[0] for key, pair in writer.shells.items()}
        members = self._copied | {id(each): each for each in (*_scaffolding(writer, watches), *self._tracebacks())}
        self._group = Group(members, lambda key: 1 + (key in in_memo) + originals.retained[key])

        seen: set[int] = set()
        variables = list(_variables(writer))
        self._variable_of = {id(each.value): each for each in reversed(variables)}
        for variable in variables:
            for each in self._group.reach([variable.value], seen):
                self._variable_of.setdefault(id(each), variable)

    def _tracebacks(self) -> Iterator[Any]:
        """An exception that the flow keeps has the frames that it went through, with their old locals."""
        for each in self._copied.values():
            traceback = each.__traceback__ if issubclass(type(each), BaseException) else None
            while traceback:
                yield traceback.tb_frame
                traceback = traceback.tb_next

    def new_marks(self) -> list[Mark]:
        copied = {key: self._copied[key] for key in self._variable_of if key in self._copied}
        held = {key for key in self._group.surplus if key in copied and not is_own_class(type(copied[key]))}
        rows = [each for each in copied.values() if databases.is_row_class(type(each))]
        seen = {id(each) for each in self._group.reach(rows, set())} - set(map(id, rows))  # the ORM's own business
        found = self._marks_on_rows([each for each in rows if databases.is_stored(each)], seen)
        if not (held := held - seen):
            return found

        in_request = request.search(held, self._lent)
        for holder in dict.fromkeys(in_request.holders.values()):
            tops = [copied[key] for key, its in in_request.holders.items() if its == holder]
            for variable, objects in self._by_variable(self._group.reach(tops, seen)):
                found.append(self._mark(variable, Origin(holder, None, 0, False), dict(enumerate(objects))))
        shared = self._group.reach([each for key, each in copied.items() if key in held], seen)
        for variable, objects in self._by_variable(shared):
            signature = self._signature(variable, objects)
            token = originals.keep(objects, signature, in_request.unsearched)
            origin = Origin(None, token, signature, variable.is_argument)
            found.append(self._mark(variable, origin, dict(enumerate(objects))))
        return found

    def _marks_on_rows(self, rows: list[Any], seen: set[int]) -> list[Mark]:
        seen.update(map(id, rows))
        origin = Origin(databases.HOLDER, None, 0, False)
        return [self._mark(variable, origin, dict(enumerate(objects))) for variable, objects in self._by_variable(rows)]

    def inherited_marks(self, watches: list[Watch], new: list[Mark]) -> list[Mark]:
        """A copy stays one at later pages, whichever variable has it by then."""
        renewed = {(mark.origin.signature, id(each)) for mark in new for each in mark.copies.values()}
        found = []
        for mark in (mark for watch in watches for mark in watch.marks):
            origin = mark.origin
            if not (origin.token and originals.is_released(origin.token)):
                positions = {id(each): at for at, each in mark.copies.items()}
                kept = [each for each in mark.copies.values() if (origin.signature, id(each)) not in renewed]
                for variable, objects in self._by_variable(kept):
                    found.append(self._mark(variable, origin, {positions[id(each)]: each for each in objects}))
        return found

    def _by_variable(self, objects: list[Any]) -> list[tuple[_Variable, list[Any]]]:
        groups: dict[int, list[Any]] = defaultdict(list)
        objects = [each for each in objects if id(each) in self._copied and is_changeable(type(each))]
        attributes = {id(getattr(each, "__dict__", None)) for each in objects if type(each).__dictoffset__}
        for each in objects:
            if id(each) in self._variable_of and id(each) not in attributes:
                groups[id(self._variable_of[id(each)])].append(each)
        return [(self._variable_of[id(group[0])], group) for group in groups.values()]

    def _signature(self, variable: _Variable, objects: list[Any]) -> int:
        point, surplus = self._frames[variable.frame].point, self._group.surplus
        holds = sorted({(type(each).__name__, surplus[id(each)]) for each in objects if id(each) in surplus})
        return zlib.crc32(repr((point.unit.definition.source.module, point.line, variable.name, holds)).encode())

    def _mark(self, variable: _Variable, origin: Origin, copies: dict[int, Any]) -> Mark:
        mark = Mark(variable.frame, variable.name, variable.subject(next(iter(copies.values()))), origin, copies)
        if not variable.by_library:
            comparisons.check(self._frames, mark)
        return mark


def _memoized(writer: Pickler) -> dict[int, Any]:
    """By id, what the pickler has copied, with the temporary objects that it made on the way."""
    memo = ((key, each) for key, (_, each) in writer.memo.copy().items() if type(each) not in inert)
    return {key: each for key, each in memo if not (writer.is_named(key) or is_inert(each))}


def _scaffolding(writer: Pickler, watches: list[Watch]) -> Iterator[Any]:
    """The library's own containers that refer to the flow's objects."""
    yield from writer.workings()
    for k in writer.continuations:
        yield from k._marks
        for _, values, cells in frames_of(k):
            yield values
            yield cells
    for watch in watches:
        yield watch.snapshots
        yield from (mark.copies for mark in watch.marks)


def _variables(writer: Pickler) -> Iterator[_Variable]:
    frames = writer.frames()
    own = [at for at, frame in enumerate(frames) if not is_own(frame.point.unit.definition.source.module)]
    if not own:
        return
    in_force = [mark for k in writer.continuations for mark in k._marks]
    owners = {id(owner) for *_, owner in in_force if owner is not None}
    for at, frame in enumerate(frames):
        caller = max((each for each in own if each <= at), default=own[0])
        for name, value in _locals(frame):
            if id(value) not in owners:
                yield _Variable(caller, name, value, at == 0 and _is_argument(frame, name), caller != at)
    for kind, key, value, owner in in_force:
        name = key if kind == marks.BINDING else "guard" if kind == marks.GUARD else "handler"
        yield _Variable(own[-1], name, owner if kind == marks.GUARD else value)


def _locals(frame: Frame) -> Iterator[tuple[str, Any]]:
    """By what the user calls them, and temporaries last."""
    point = frame.point
    yield from zip(point.unit.cells, frame.cells, strict=False)
    for name, value in sorted(zip(point.names, frame.values, strict=True), key=lambda pair: pair[0].startswith("$")):
        match point.site.origin(name):
            case ast.Attribute(ast.Name(local)) if local in point.unit.locals and isinstance(value, _METHODS):
                yield local, value.__self__  # in `cart.append(await ...)`, it is `cart` that is kept
            case _:
                yield point.describe(name), value


def _is_argument(frame: Frame, name: str) -> bool:
    point = frame.point
    return name != "self" and name not in point.unit.free and is_untouched(point.unit, name, place_of(point))
