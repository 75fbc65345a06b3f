"""`@resumable(version=2)`, read from the source: a frame may be loaded where its function's `def` has never run."""

import ast
from collections.abc import Set

from .syntax import Function


def spellings(tree: ast.Module) -> set[str]:
    """The names that a file has for the decorator."""
    imported = (alias for node in tree.body if isinstance(node, ast.ImportFrom) for alias in node.names)
    return {"resumable", *(alias.asname for alias in imported if alias.name == "resumable" and alias.asname)}


def decorator_of(function: Function, names: Set[str]) -> ast.expr | None:
    for decorator in getattr(function, "decorator_list", ()):
        match decorator.func if isinstance(decorator, ast.Call) else decorator:
            case ast.Name(name) | ast.Attribute(attr=name) if name in names:
                return decorator  # type: ignore[no-any-return]
    return None


def take_version(function: Function, names: Set[str]) -> int | None:
    """The function's version, or None if it is not written as a number. It is marked as no part of the identity."""
    decorator = decorator_of(function, names)
    if not isinstance(decorator, ast.Call):
        return 1
    vars(decorator)["versioned"] = True
    match decorator.keywords:
        case [ast.keyword("version", ast.Constant(int(version))) as keyword]:
            vars(keyword)["inert"] = True
            return version
    return None if decorator.keywords else 1
