"""Keeping pytest's explanations of a failed `assert`.

pytest rewrites a test module's statements as it imports it. The same is done here to generated code, after every other
pass, so that resume points, live variables and all else that is stored are the same with pytest and without.
"""

import ast
from typing import Any

from .syntax import Block, map_children, note, remembered

_REWRITER = "@pytest_ar"  # the global under which a rewritten module has `_pytest.assertion.rewrite`


def explained(body: Block, namespace: dict[str, Any], lines: list[str]) -> Block:
    """The statements as pytest would have rewritten them, if it has rewritten their module."""
    rewrite = getattr(namespace.get(_REWRITER), "rewrite_asserts", None)
    if rewrite is None or not any(map(_has_assertion, body)):
        return body
    holder = ast.copy_location(ast.If(ast.Constant(True), [*map(_fresh, body)], []), body[0])
    config = getattr(namespace.get("__loader__"), "config", None)
    rewrite(ast.Module([holder], []), "".join(lines).encode(), None, config)  # in place
    return holder.body


@remembered
def _has_assertion(node: ast.AST) -> bool:
    if isinstance(node, ast.expr):
        return False
    return _as_assertion(node) is not None or any(map(_has_assertion, ast.iter_child_nodes(node)))


def _as_assertion(node: ast.AST) -> ast.Assert | None:
    """An `assert`, or what `statements` has left of one once its awaits are done."""
    match node:
        case ast.Assert():
            return node
        case ast.If(test=ast.UnaryOp(ast.Not(), test), body=[ast.Raise(error) as fail]) if note(fail, "asserting"):
            return ast.copy_location(ast.Assert(test, error.args[0] if isinstance(error, ast.Call) else None), node)
    return None


def _fresh(node: Any) -> Any:
    """A copy of whatever the rewriter changes: every statement, and all of an assertion."""
    if assertion := _as_assertion(node):
        return _copied(assertion)
    return node if isinstance(node, ast.expr) else map_children(node, _fresh)


def _copied(node: Any) -> Any:
    return map_children(node, _copied)
