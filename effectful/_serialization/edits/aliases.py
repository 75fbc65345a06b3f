"""Functions and classes that were renamed with an alias left behind, as in `old = new`."""

import ast
import functools
import inspect
import itertools
import sys
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, TypeVar

from ..._compiler.source import Definition
from ..._compiler.syntax import map_children

N = TypeVar("N", bound=ast.AST)

_MOST = 32  # combinations of old names to try


def _unwrapped(value: Any) -> Any:
    """The function or class itself, or None for anything else."""
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    while not isinstance(value, type) and (inner := inspect.getattr_static(value, "__wrapped__", None)):
        value = inner
    return value if inspect.isfunction(value) or isinstance(value, type) else None


def current_name(module: ModuleType, qualname: str) -> tuple[str, str] | None:
    """The module and qualified name that a stored one is an alias of."""
    outer, local, inner = qualname.partition(".<locals>.")
    found: Any = module
    for name in outer.split("."):
        found = inspect.getattr_static(found, name, None)
    if not inspect.isfunction(found := _unwrapped(found)):
        return None
    return found.__globals__["__name__"], found.__code__.co_qualname + local + inner


def _namespaces(definition: Definition, mentioned: set[str]) -> Iterator[Mapping[str, Any]]:
    """Those in which an alias of something that the function mentions would be."""
    namespace = definition.source.namespace
    yield namespace
    for name, value in list(namespace.items()):
        if issubclass(type(value), type) or (name in mentioned and type(value) is ModuleType):
            yield vars(value)
        if name in mentioned and (own := _unwrapped(value)) and own.__module__ in sys.modules:
            yield vars(sys.modules[own.__module__])


@functools.cache
def renamings(definition: Definition) -> list[dict[str, str]]:
    """The old names that the function may have been written with, by the new. The fewest changes come first."""
    mentioned = {getattr(node, "id", None) or getattr(node, "attr", "") for node in ast.walk(definition.node)}
    pairs: dict[tuple[str, str], None] = {}
    for namespace in _namespaces(definition, mentioned):
        for new in sorted(mentioned & namespace.keys()):
            if _unwrapped(value := namespace[new]):
                pairs |= {(new, old): None for old, each in list(namespace.items()) if each is value and old != new}
    sizes = range(1, len(pairs))
    some = itertools.chain.from_iterable(itertools.combinations(pairs, size) for size in sizes)
    return [dict(each) for each in (*itertools.islice(some, _MOST), list(pairs)) if each]


def renamed(node: N, names: Mapping[str, str]) -> N:
    def visit(each: Any) -> Any:
        field = {ast.Name: "id", ast.Attribute: "attr"}.get(type(each))
        changes = {field: names[getattr(each, field)]} if field and getattr(each, field) in names else {}
        return map_children(each, visit, **changes)

    return visit(node)  # type: ignore[no-any-return]
