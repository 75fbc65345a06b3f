"""The variables of the continuations that a writer has met, by what their user calls them."""

import ast
import functools
from collections.abc import Iterator
from types import BuiltinMethodType, CellType, MethodType
from typing import Any, NamedTuple

from ..._compiler.frames import contents
from ..._compiler.points import Point
from ..._control import marks
from ..origins import is_untouched, place_of
from ..values.pickler import Pickler
from .kinds import inert, is_own

_METHODS = (MethodType, BuiltinMethodType)


class Variable(NamedTuple):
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


def variables_of(writer: Pickler) -> Iterator[Variable]:
    """The locals, outermost first, and then the bindings, handlers and guards."""
    frames = writer.frames
    own = [at for at, frame in enumerate(frames) if not is_own(frame.point.unit.definition.source.module)]
    if not own:
        return
    in_force = [mark for k in writer.continuations for mark in k._marks]
    owners = {id(owner) for *_, owner in in_force if owner is not None}
    caller = own[0]
    for at, (point, values, cells) in enumerate(frames):
        caller = at if at in own else caller
        pairs = zip(_locals(point), (*cells, *values), strict=True)
        for local, value in sorted(pairs, key=lambda pair: pair[0].is_temporary):
            if type(value) in inert or id(value) in owners:
                continue
            name = local.name
            if local.receiver and isinstance(value, _METHODS):
                name, value = local.receiver, value.__self__
            yield Variable(caller, name, value, at == 0 and local.is_argument, caller != at)
    for kind, key, value, owner in in_force:
        name = key if kind == marks.BINDING else "guard" if kind == marks.GUARD else "handler"
        yield Variable(own[-1], name, owner if kind == marks.GUARD else value)


class _Local(NamedTuple):
    name: str  # what the user calls it
    is_temporary: bool
    receiver: str | None  # in `cart.append(await ...)`, it is `cart` that is kept
    is_argument: bool


@functools.cache
def _locals(point: Point) -> list[_Local]:
    """For a frame's cells, and then its values."""
    unit = point.unit

    def is_argument(name: str) -> bool:
        return name != "self" and name not in unit.free and is_untouched(unit, name, place_of(point))

    found = []
    for name in (*unit.cells, *point.names):
        match point.site.origin(name):
            case ast.Attribute(ast.Name(receiver)) if receiver in unit.locals:
                found.append(_Local(point.describe(name), True, receiver, is_argument(receiver)))
            case _:
                found.append(_Local(point.describe(name), name.startswith("$"), None, is_argument(name)))
    return found
