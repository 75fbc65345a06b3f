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


@functools.cache
def _may_matter(point: Point) -> bool:
    for node in statements_after(point):
        match node:
            case ast.Call(ast.Attribute(_, method)) if method in _SAVING:
                return True
            case ast.Compare(left, _, [right]) if _is_of_global(point, left) or _is_of_global(point, right):
                return True
    return False


def _is_of_global(point: Point, node: ast.expr) -> bool:
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    unit = point.unit
    return isinstance(node, ast.Name) and node.id not in unit.locals and node.id in unit.definition.source.namespace


def check(frames: Sequence[Frame], mark: Mark) -> None:
    if not any(_may_matter(frame.point) for frame in frames):
        return
    marked = {id(each) for each in mark.copies if each is not None}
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
    if not _is_of_global(frame.point, other) or ast.unparse(other).startswith("sys.exc"):  # that is the flow's own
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
