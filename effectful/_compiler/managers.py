"""Lowering `with`: the manager goes into a local, so that a remainder can leave a block that it never entered."""

import ast
from typing import Any

from .lowering import Lowering
from .syntax import DROPPED, MANAGER, Block, awaits, code, expression, replace

_ENTER = """
CM = MANAGER
VALUE = rt.entrance(CM, "__enter__", "__exit__")()
"""

_ASYNC_ENTER = """
CM = MANAGER
VALUE = await rt.entrance(CM, "__aenter__", "__aexit__")()
"""

# `__aexit__` may be captured itself, so this is spelled out.
_ASYNC_BLOCK = """
try:
    try:
        BODY
    except rt.BaseException:
        LEAVE, CM = rt.method(CM, "__aexit__"), None
        if not await LEAVE(*rt.exc_info()):
            RERAISE
finally:
    if CM is not None:
        await rt.method(CM, "__aexit__")(None, None, None)
"""


def lower(lowering: Lowering, node: ast.With | ast.AsyncWith) -> None:
    item, *others = node.items
    at, manager = item.context_expr, lowering.value(item.context_expr)
    body: Block = [replace(node, items=others, generated=True)] if others else node.body
    if not awaits(*body, item.optional_vars) and isinstance(node, ast.With):
        lowering.out.append(replace(node, items=[replace(item, context_expr=manager)], body=body))
        return
    value = lowering.site.temporary()
    if item.optional_vars:
        body = code("TARGET = VALUE", at, TARGET=item.optional_vars, VALUE=value) + body
    with lowering.variable(MANAGER, item.context_expr) as name:
        holes: dict[str, Any] = {"CM": name, "MANAGER": manager, "VALUE": value, "LEAVE": lowering.site.temporary()}
        if isinstance(node, ast.With):
            lowering.emit(_ENTER, at, **holes)
            inside = ast.withitem(expression("rt.Inside(CM, DROPPED)", at, CM=name, DROPPED=DROPPED))
            lowering.out.append(replace(node, items=[inside], body=lowering.nested(body)))
        else:
            lowering.rewrite(_ASYNC_ENTER, at, **holes)
            reraise: Block = [replace(code("raise", at)[0], suppressible=True)]
            (block,) = code(_ASYNC_BLOCK, at, BODY=body, RERAISE=reraise, **holes)
            lowering.statements([replace(block, awaits_on_error=False)])
