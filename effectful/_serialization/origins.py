"""Where the value of a variable can have come from, read from the function's source."""

import ast
import functools
from typing import Any, NamedTuple

from .._compiler import scopes
from .._compiler.lowered import Lowered
from .._compiler.points import Point
from .._compiler.syntax import note, parameters, walk_here

_LOOPS = (ast.For, ast.AsyncFor, ast.While)
_ASSIGNMENTS = (ast.Assign, ast.AnnAssign, ast.AugAssign)


class Origins(NamedTuple):
    argument: bool  # it may still be what the function was called with
    assigned: tuple[ast.AST | None, ...]  # the expressions or `def`s that it may have been given. None is unknown


@functools.cache
def awaited(point: Point) -> ast.expr | None:
    """What the point awaits, in the lowered function."""
    nodes = (node for node in walk_here(*point.unit.body) if isinstance(node, ast.Await))
    return next((node.value for node in nodes if note(node, "point") == point.index), None)


def start(node: Any) -> tuple[int, int]:
    return node.lineno, node.col_offset


def end(node: Any) -> tuple[int, int]:
    return node.end_lineno, node.end_col_offset


def blocks_around(function: Any, at: tuple[int, int]) -> list[list[ast.stmt]]:
    nodes = function, *walk_here(*function.body)
    blocks = (getattr(node, part, None) for node in nodes for part in ("body", "orelse", "finalbody"))
    return [block for block in blocks if type(block) is list and block and start(block[0]) <= at < end(block[-1])]


@functools.cache
def origins(unit: Lowered, name: str, at: tuple[int, int]) -> Origins:
    """Of a variable, when the code at a line and column runs."""
    function: Any = unit.definition.node
    nodes = list(walk_here(*function.body))
    loops = [node for node in nodes if isinstance(node, _LOOPS) and start(node) <= at < end(node)]
    statements: dict[ast.AST, Any] = {
        target: node
        for node in nodes
        if isinstance(node, _ASSIGNMENTS)
        for whole in (node.targets if isinstance(node, ast.Assign) else [node.target])
        for target in ast.walk(whole)
    }
    binders = [statements.get(node, node) for node in nodes if scopes.binds(node) == name]
    binders = [node for node in binders if not (isinstance(node, ast.AnnAssign) and node.value is None)]
    around = blocks_around(function, at)
    certain = [end(node) for node in binders if end(node) <= at and any(node in block for block in around)]
    since = max(certain, default=(0, 0))
    repeated = [loop for loop in loops if start(loop) >= since]
    assigned = [
        _value(node, name)
        for node in binders
        if since <= end(node) <= at or any(start(loop) <= start(node) < end(loop) for loop in repeated)
    ]
    if any(isinstance(node, ast.Nonlocal) and name in node.names for node in ast.walk(function)):
        assigned.append(None)
    return Origins(not certain and any(each.arg == name for each in parameters(function)), tuple(assigned))


def _value(binder: ast.AST, name: str) -> ast.AST | None:
    match binder:
        case ast.Assign(targets, value) if any(scopes.binds(target) == name for target in targets):
            return value
        case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
            return next((each for to, each in zip(targets, values, strict=True) if scopes.binds(to) == name), None)
        case ast.AnnAssign(value=given):
            return given
    return binder if isinstance(binder, ast.FunctionDef | ast.AsyncFunctionDef) else None


def is_untouched(unit: Lowered, name: str, at: tuple[int, int]) -> bool:
    """Whether a parameter certainly has the value that the function was called with."""
    return origins(unit, name, at) == (True, ())


def place_of(point: Point) -> tuple[int, int]:
    node = awaited(point)
    return start(node if node is not None and node.lineno > 0 else point.site.statement)
