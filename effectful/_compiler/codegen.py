"""Compiling generated statements so that the result passes for the user's own function."""

import ast
from collections.abc import Iterable
from types import CodeType
from typing import Any

from .assertions import explained
from .source import Definition
from .syntax import (
    NOWHERE,
    SUPPORT,
    Block,
    code,
    expression,
    load,
    map_children,
    quietly,
    remembered,
    replace,
    start_of,
)

# The class makes private names mangle as they did, and the outer function makes free variables free. Neither
# is ever run. The inner function is not compiled under its own name, which inside it must stay what it was.
_WRAPPER = """
class Owner:
    def outer():
        @None
        {}def inner(): pass
"""


def compile_function(
    definition: Definition,
    args: ast.arguments,
    body: Block,
    *,
    local: Iterable[str],
    free: Iterable[str],
    global_: Iterable[str],
) -> CodeType:
    node: Any = definition.node
    source = definition.source
    start = start_of(node)
    owner: Any = code(_WRAPPER.format("async " * isinstance(node, ast.AsyncFunctionDef)), start)[0]
    outer = owner.body[0]
    inner = outer.body[0]
    free = sorted(free)

    declarations: Block = []
    for kind, names in ((ast.Nonlocal, free), (ast.Global, sorted(global_))):
        if names:
            declarations.append(ast.copy_location(kind(names), start))
    # A variable stays local even if this body never assigns it. An annotation says so, and compiles to nothing.
    (annotation,) = code("NAME: None", NOWHERE)
    declarations += [
        replace(annotation, target=replace(load(name, NOWHERE), ctx=ast.Store())) for name in sorted(local)
    ]

    top = replace(start, lineno=definition.first_line, end_lineno=definition.first_line)
    body = explained([*map(_undeclaring, body)], source.namespace, source.lines)
    inner.name, inner.args, inner.body = "$inner", args, [*declarations, *body]
    inner.decorator_list = [expression("None", top)]
    outer.args.args = [ast.copy_location(ast.arg(name), start) for name in (SUPPORT, *free)]
    if "__class__" not in free:  # or else the mere word `super` would reach for the stand-in class
        outer.body.insert(0, ast.copy_location(ast.Global(["__class__"]), start))
    owner.name = definition.class_name or "_"  # a name of underscores mangles nothing

    with quietly():
        compiled = compile(ast.Module([owner], []), source.filename, "exec", source.flags, dont_inherit=True)
    for _ in range(3):
        compiled = next(constant for constant in compiled.co_consts if isinstance(constant, CodeType))
    return _rename(compiled, compiled.co_qualname, definition.qualname).replace(co_name=node.name)


@remembered
def _undeclaring(node: Any) -> Any:
    """`x: int = 1` as `(x): int = 1`. That does the same, and is allowed for a variable that has become free."""
    if isinstance(node, ast.AnnAssign):
        return replace(node, simple=0)
    if isinstance(node, ast.expr | ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return node
    return map_children(node, _undeclaring)


def _rename(compiled: CodeType, old: str, new: str) -> CodeType:
    def renamed(value: Any) -> Any:
        if isinstance(value, CodeType):
            return _rename(value, old, new)
        return new + value.removeprefix(old) if isinstance(value, str) and value.startswith(old) else value

    constants = tuple(map(renamed, compiled.co_consts))  # a class body holds its qualified name as a constant
    return compiled.replace(co_qualname=renamed(compiled.co_qualname), co_consts=constants)
