"""Warning of a context variable that a flow sets before a page. It stays behind in that request's context."""

import ast
import functools
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar, copy_context
from types import BuiltinMethodType, FunctionType
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from ..._compiler.source import is_installed
from ..._compiler.syntax import any_depth, walk_here
from ..holdings import attribute
from ..lending import source_of
from ..origins import end, place_of
from .comparisons import statements_after
from .kinds import is_own
from .warning import warn_once

_STRUCTLOG = "bind_contextvars"
_UNDOING = frozenset({"reset", "clear_contextvars", "reset_contextvars", "unbind_contextvars"})
_DEPTH = 4  # of the application's own calls


@functools.cache
@any_depth
def _set_before(point: Point) -> set[ContextVar[Any] | str]:
    definition: Any = point.unit.definition
    calls = (node for node in walk_here(*definition.node.body) if isinstance(node, ast.Call))
    return _set_by(point, [call for call in calls if end(call) <= place_of(point)])


@functools.cache
def _set_after(point: Point) -> set[ContextVar[Any] | str]:
    return _set_by(point, statements_after(point))


def check(frames: list[Frame]) -> None:
    for point, _, _ in frames:
        if _set_before(point):
            _warn(point, frames)


def _warn(point: Point, frames: list[Frame]) -> None:
    for variable in _set_before(point).difference(*(_set_after(frame.point) for frame in frames)):
        if isinstance(variable, str):
            warn_once(point, variable, _STRUCTLOG_PROBLEM)
        elif variable in copy_context():
            warn_once(point, variable.name, _problem(variable.name))


def _set_by(point: Point, code: Iterable[ast.AST]) -> set[ContextVar[Any] | str]:
    """The variables that the code sets and leaves set."""
    source, found = point.unit.definition.source, set[ContextVar[Any] | str]()
    for function in () if is_own(source.module) else _called(code, source.namespace, set(), _DEPTH):
        variable: ContextVar[Any] | str
        if type(function) is BuiltinMethodType and isinstance(function.__self__, ContextVar):
            variable = function.__self__
        elif type(function) is FunctionType and function.__module__ == "structlog.contextvars":
            variable = _STRUCTLOG
        else:
            continue
        if function.__name__ in ("set", _STRUCTLOG):
            found.add(variable)
        elif function.__name__ in _UNDOING:
            found.discard(variable)
    return found


def _called(code: Iterable[ast.AST], namespace: Mapping[str, Any], seen: set[Any], depth: int) -> Iterator[Any]:
    for function in (_global(node.func, namespace) for node in code if isinstance(node, ast.Call)):
        yield function
        if type(function) is FunctionType and depth and function not in seen:
            seen.add(function)
            is_library = is_installed(function.__code__.co_filename) or is_own(function.__module__)
            definition: Any = None if is_library else source_of(function)
            if definition and isinstance(definition.node.body, list):
                yield from _called(walk_here(*definition.node.body), function.__globals__, seen, depth - 1)


def _global(node: ast.expr, namespace: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.Attribute) and (owner := _global(node.value, namespace)) is not None:
        return attribute(owner, node.attr)
    return namespace.get(node.id) if isinstance(node, ast.Name) else None


_STRUCTLOG_PROBLEM = (
    "what it gave to structlog's bind_contextvars() stays in this request, so log lines after the page lack "
    "it. Keep a bound logger in a local, as in `log = logger.bind(order=order_id)`, or bind again afterwards."
)


def _problem(name: str) -> str:
    return (
        f"the context variable {name!r} that it has set stays in this request, and is lost after the page. Use an "
        "effectful.Dynamic, whose binding travels with the flow, or set it again after the page."
    )
