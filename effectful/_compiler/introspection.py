"""The first pass: making explicit what would otherwise depend on the frame being the original one."""

import ast
from collections.abc import Set
from typing import Any

from . import scopes
from .syntax import Def, Function, expression, load, map_children, replace

_LISTING = frozenset({"locals", "vars", "dir"})
_RUNNING = frozenset({"eval", "exec"})


def make_explicit(function: Def, own: Set[str], free: Set[str]) -> tuple[Def, bool]:
    """The function with `super()` spelled out and `locals()` filtered, and whether it looks at its own locals."""
    special = (_LISTING | _RUNNING | {"super"}) - own
    first = [*function.args.posonlyargs, *function.args.args][:1]
    declares = scopes.declared(ast.Global, *function.body) | scopes.declared(ast.Nonlocal, *function.body)
    inspects = False

    def visit(node: Any) -> Any:
        nonlocal inspects
        if isinstance(node, ast.Global | ast.Nonlocal):  # declared again at the top, where every remainder has it
            return ast.copy_location(ast.Global(["$nothing"]), node)
        if special.isdisjoint(scopes.mentioned(node)) and (isinstance(node, ast.expr) or not declares):
            return node
        if isinstance(node, Function | ast.ClassDef):
            return replace(map_children(replace(node, body=[]), visit), body=node.body)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in special:
            if node.func.id == "super" and not node.args and first and "__class__" in free:
                return replace(node, args=[load("__class__", node), load(first[0].arg, node)])
            if node.func.id in _LISTING and not node.args:
                inspects = True
                return expression("rt.visible(CALL)", node, CALL=node)
            inspects |= node.func.id in _RUNNING and all(isinstance(each, ast.Constant) for each in node.args[1:2])
        return map_children(node, visit)

    return replace(function, body=[visit(statement) for statement in function.body]), inspects
