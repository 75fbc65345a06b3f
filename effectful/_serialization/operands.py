"""Operands that are globals, or parts of one. In `CARTS[user].append(await ...)` the user made no local, so what
was evaluated before the `await` must stay the process's own object."""

import ast
import enum
import inspect
import sys
from collections.abc import Iterator
from types import BuiltinMethodType, MethodType
from typing import Any, NamedTuple, TypeAlias

from .._compiler.points import Point
from .._compiler.source import Source
from .._errors import StaleContinuation
from .edits.addresses import public_home
from .reduction import ATOMS, Reduction, is_scalar
from .references import lookup

_BY_VALUE = ATOMS | {tuple, frozenset, type}


class _Item(NamedTuple):
    """A subscript. Its key is found again from the value, since the variable that held it may be gone."""

    position: int | None  # if it is written as one. Any other position in a list may be another's by the next step


Path: TypeAlias = list[str | _Item]


def global_path(point: Point, name: str) -> Path | None:
    """If a temporary holds what the user wrote as a global, or as attributes and items of one, the way there."""
    node, path, unit = point.site.origin(name), Path(), point.unit
    while True:
        match node:
            case ast.Attribute(node, attribute):
                path.insert(0, attribute)
            case ast.Subscript(node, ast.Constant(int(position))):
                path.insert(0, _Item(position))
            case ast.Subscript(node) | ast.Call(ast.Attribute(node, "get" | "setdefault"), [_, *_]):
                path.insert(0, _Item(None))
            case ast.Name(temporary) if temporary.startswith("$"):
                node = point.site.origin(temporary)
            case ast.Name(root) if not unit.mangled({root}) & (unit.locals | unit.free):
                return [root, *path]
            case _:
                return None


def through_global(source: Source, path: Path, value: Any) -> Any:
    """A reference to the value, if the path still leads to it."""
    if type(value) in _BY_VALUE or getattr(sys.modules.get(source.module), "__dict__", None) is not source.namespace:
        return value
    root, *steps = path
    is_method = type(value) in (MethodType, BuiltinMethodType) and steps[-1:] == [str(path[-1])]
    target, method = (value.__self__, [steps.pop()]) if is_method else (value, [])
    if type(target) in _BY_VALUE or (is_scalar(target) and _Item in map(type, steps)):
        return value
    for way in _ways(source.namespace.get(str(root)), steps, target):
        reach = part if tuple in map(type, way) else lookup
        return Reduction((reach, (public_home(source.module, str(root)), root, *way, *method)))
    return value


def _ways(found: Any, steps: Path, target: Any) -> Iterator[tuple[Any, ...]]:
    """Attributes are strings, and each key is in a tuple."""
    if not steps:
        yield from [()] if found is target else []
        return
    step, *rest = steps
    choices: list[tuple[Any, Any]] = []
    if isinstance(step, str):
        choices = [(step, inspect.getattr_static(found, step, None))]
    elif isinstance(found, dict):
        choices = [((key,), each) for key, each in list(dict.items(found)) if rest or each is target]
        choices = [(key, each) for key, each in choices if _is_key(key)]
    elif type(found) in (list, tuple) and step.position is not None and step.position < len(found):
        choices = [((step.position,), found[step.position])]
    # An object under two keys may be under the other one by the next step, so it has no way of its own.
    ways = [(first, *way) for first, each in choices for way in _ways(each, rest, target)]
    yield from ways if len(ways) == 1 else []


def _is_key(key: Any) -> bool:
    return all(map(_is_key, key)) if type(key) is tuple else is_scalar(key) or isinstance(key, enum.Enum)


def part(module: str, root: str, *way: Any) -> Any:
    found = lookup(module, root)
    try:
        for step in way:
            found = found[step[0]] if type(step) is tuple else getattr(found, step)
    except (LookupError, AttributeError, TypeError) as error:
        raise StaleContinuation(f"the part of {module}.{root} that the stored state refers to is gone") from error
    return found
