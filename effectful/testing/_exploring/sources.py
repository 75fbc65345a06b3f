"""The pages and waits in the source of a flow, and of the functions that it names."""

import ast
import inspect
from collections.abc import Collection, Iterator, Mapping
from types import FunctionType
from typing import Any

import effectful.web

from .._places import Place
from .callers import closure_of

_NAMES = ("ask", "choose", "review", "suspend", "receive", "receive_any", "sleep", "task_list", "item_list")


def unreached(flow: object, reached: Collection[Place]) -> list[Place]:
    lines = {(place.module, place.line) for place in reached}
    return sorted(
        Place(function.__module__, function.__qualname__, wait.lineno)
        for function, wait in _waits(flow, set())
        if not any((function.__module__, line) in lines for line in range(wait.lineno, (wait.end_lineno or 0) + 1))
    )


def _waits(flow: Any, seen: set[object]) -> Iterator[tuple[FunctionType, ast.Await]]:
    function = inspect.unwrap(getattr(flow, "func", None) or getattr(flow, "__func__", flow))
    if not isinstance(function, FunctionType) or function in seen or function.__module__.startswith("effectful."):
        return
    seen.add(function)
    if (definition := _definition(function)) is None:
        return
    names = {**function.__globals__, **closure_of(function)}
    pages = [getattr(effectful.web, name) for name in _NAMES if hasattr(effectful.web, name)]
    for node in ast.walk(definition):
        if isinstance(node, ast.Await) and isinstance(node.value, ast.Call):
            if any(_resolved(node.value.func, names) is each for each in pages):
                yield function, node
        elif isinstance(node, ast.Name | ast.Attribute) and inspect.iscoroutinefunction(
            named := _resolved(node, names)
        ):
            yield from _waits(named, seen)


def _definition(function: FunctionType) -> ast.AST | None:
    try:
        lines, first = inspect.getsourcelines(function)
        is_indented = lines[0][0].isspace()
        tree = ast.parse("".join(["if True:\n"] * is_indented + lines))
    except (OSError, SyntaxError):
        return None
    return ast.increment_lineno(tree, first - 1 - is_indented)


def _resolved(node: ast.expr, names: Mapping[str, object]) -> object:
    if isinstance(node, ast.Name):
        return names.get(node.id)
    if isinstance(node, ast.Attribute):
        holder = _resolved(node.value, names)
        return vars(holder).get(node.attr) if inspect.ismodule(holder) or inspect.isclass(holder) else None
    return None
