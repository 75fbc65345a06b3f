"""Uses of a marked copy that go wrong without changing it, and so can only be read from the source.

A copy of an object without `__eq__` is not equal to its original, and saving a row writes its old columns back.
"""

import ast
import functools
from collections.abc import Sequence
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from ..._compiler.remainder import remainder
from ..._compiler.syntax import HOLE, any_depth, walk_here
from ..following.traces import named
from ..holdings import attribute
from . import databases
from .warning import warn_once
from .watch import Mark

_SAVING = ("merge", "save", "asave")


@functools.cache
@any_depth
def statements_after(point: Point) -> list[ast.AST]:
    nodes = walk_here(*remainder(point.unit.body, point.index))
    return [node for node in nodes if isinstance(node, ast.Assign | ast.Call | ast.Compare | ast.Return)]


def check(frames: Sequence[Frame], mark: Mark) -> None:
    marked = set(map(id, mark.copies.values()))
    point, result = frames[mark.frame].point, None
    for frame in reversed(frames):
        known = frame.variables() | {HOLE: result}
        result = None
        for node in statements_after(frame.point):
            match node:
                case ast.Assign([ast.Name(name)], value):
                    known[name] = _value(value, known)
                case ast.Return(value) if id(_value(value, known)) in marked:
                    result = _value(value, known)
                case ast.Call(ast.Attribute(receiver, method), args) if method in _SAVING:
                    for row in (_value(each, known) for each in (receiver, *args)):
                        if id(row) in marked and mark.origin.holder == databases.HOLDER:
                            harm = "so merging or saving it after the page writes its old columns back"
                            warn_once(point, mark.variable, databases.row_problem(mark.subject, row, harm))
                case ast.Compare(left, [test], [right]):
                    for own, other in ((left, right), (right, left)):
                        if id(copy := _value(own, known)) in marked and _tells_apart(frame, copy, test, other):
                            warn_once(point, mark.variable, _problem(mark.subject, other))


def _value(node: ast.expr | None, known: dict[str, Any]) -> Any:
    match node:
        case ast.Name(name):
            return known.get(name)
        case ast.Await(inner):
            return _value(inner, known)
        case ast.Attribute(inner, name) if (owner := _value(inner, known)) is not None:
            return attribute(owner, name)
    return None


def _tells_apart(frame: Frame, copy: Any, test: ast.cmpop, other: ast.expr) -> bool:
    """Whether the test is one of identity, against something of a global that may be the original."""
    if not isinstance(test, ast.Is | ast.IsNot) and _has_equality(type(copy)):
        return False
    root: Any = other
    while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
        root = root.func if isinstance(root, ast.Call) else root.value
    unit = frame.point.unit
    if not isinstance(root, ast.Name) or root.id in unit.locals or root.id not in unit.definition.source.namespace:
        return False
    if isinstance(test, ast.In | ast.NotIn) or isinstance(other, ast.Subscript | ast.Call):
        return True
    return type(named(frame, other)) is type(copy)


def _has_equality(kind: Any) -> bool:
    return kind.__eq__ is not object.__eq__


def _problem(subject: str, other: ast.expr) -> str:
    return (
        f"{subject} an object that something outside the flow holds too. The page stores a copy, so when it is "
        f"compared with `{ast.unparse(other)}` it is no longer the same object. Compare a key of it, make its class "
        "a frozen dataclass, or register it at start-up with by_name()."
    )
