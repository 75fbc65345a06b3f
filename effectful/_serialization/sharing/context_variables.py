"""Warning of a context variable that a flow sets before a page. It stays behind in that request's context."""

import ast
import sys
from collections.abc import Iterable, Set
from contextvars import ContextVar, copy_context
from types import BuiltinMethodType, FunctionType
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.points import Point
from ..._compiler.remainder import remainder
from ..._compiler.syntax import any_depth, walk_here
from ..origins import end, place_of
from .owners import globals_of
from .uses import Uses
from .warning import warn_once

_STRUCTLOG = "bind_contextvars"
_UNDOING = frozenset({"reset", "clear_contextvars", "reset_contextvars", "unbind_contextvars"})

_cleared: set[tuple[Point, ...]] = set()


@any_depth
def check(frames: list[Frame], modules: Set[str]) -> None:
    place = tuple(frame.point for frame in frames)
    if place in _cleared:
        return
    own = {id(value) for module in modules for _, value in globals_of(module) if type(value) is ContextVar}
    lost: list[tuple[Point, str]] = []
    if own or "structlog" in sys.modules:
        again = {name for frame in frames for name in _set_by(frame, _after(frame), modules)}
        lost = [(frame.point, name) for frame in frames for name in _set_by(frame, _before(frame), modules) - again]
    for point, name in lost:
        warn_once(point, name, _problem(name))
    if not lost:
        _cleared.add(place)


def _before(frame: Frame) -> list[ast.AST]:
    body: Any = frame.point.unit.definition.node.body
    return [node for node in walk_here(*body) if isinstance(node, ast.Call) and end(node) <= place_of(frame.point)]


def _after(frame: Frame) -> Iterable[ast.AST]:
    return remainder(frame.point.unit.body, frame.point.index)


def _set_by(frame: Frame, code: Iterable[ast.AST], modules: Set[str]) -> set[str]:
    """The variables that the code sets and leaves set."""
    uses, unit, found = Uses(modules), frame.point.unit, set()
    uses.read(code, {name: [] for name in unit.locals}, unit.definition.source.namespace)
    for function in uses.called:
        owner = function.__self__ if type(function) is BuiltinMethodType else None
        if isinstance(owner, ContextVar) and owner in copy_context():
            name, sets = owner.name, function.__name__ == "set"
        elif type(function) is FunctionType and function.__module__ == "structlog.contextvars":
            name, sets = _STRUCTLOG, function.__name__ == _STRUCTLOG
        else:
            continue
        if sets:
            found.add(name)
        elif function.__name__ in _UNDOING:
            found.discard(name)
    return found


def _problem(name: str) -> str:
    if name == _STRUCTLOG:
        return (
            "what it gave to structlog's bind_contextvars() stays in this request, so log lines after the page lack "
            "it. Keep a bound logger in a local, as in `log = logger.bind(order=order_id)`, or bind again afterwards."
        )
    return (
        f"the context variable {name!r} that it has set stays in this request, and is lost after the page. Use an "
        "effectful.Dynamic, whose binding travels with the flow, or set it again after the page."
    )
