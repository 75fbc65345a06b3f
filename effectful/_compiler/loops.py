"""Lowering loops: the iterator goes into a local, and a header that awaits moves into the body."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .lowering import Lowering
from .syntax import ITERATOR, NOWHERE, Block, awaits, code, replace

_WHILE = """
while True:
    if not TEST:
        FINISH
    BODY
"""

_ASYNC_FOR = """
IT = rt.aiterate(ITEMS, OWN)
while True:
    try:
        ITEM = await rt.anext(IT[0] if IT.__class__ is rt.Shared else IT)
    except rt.StopAsyncIteration:
        FINISH
    TARGET = ITEM
    BODY
"""


def lower(lowering: Lowering, node: ast.While | ast.For | ast.AsyncFor) -> None:
    if not isinstance(node, ast.While):
        _for(lowering, node)
    elif awaits(node.test):
        with _finishing(lowering, node, node.test) as finish:
            lowering.rewrite(_WHILE, node.test, TEST=node.test, FINISH=finish, BODY=node.body)
    else:
        lowering.out.append(replace(node, body=lowering.nested(node.body), orelse=lowering.nested(node.orelse)))


def _for(lowering: Lowering, node: ast.For | ast.AsyncFor) -> None:
    at, items = node.iter, lowering.value(node.iter)
    own = lowering.is_own(items)
    with lowering.variable(ITERATOR, node.iter, node.target) as name:
        lowering.site.loops[name] = node
        holes: dict[str, Any] = {"IT": name, "ITEMS": items, "OWN": own, "TARGET": node.target, "BODY": node.body}
        holes["ITEM"] = lowering.site.temporary()
        if isinstance(node, ast.AsyncFor):
            with _finishing(lowering, node, at) as finish:
                lowering.rewrite(_ASYNC_FOR, at, FINISH=finish, **holes)
        else:
            lowering.emit("IT = rt.iterate(ITEMS, OWN)", at, **holes)
            template = "for ITEM in rt.go_on(IT):\n TARGET = ITEM\n BODY"
            loop: Any = code(template if awaits(node.target) else "for TARGET in rt.go_on(IT): BODY", at, **holes)[0]
            body, orelse = lowering.nested(loop.body), lowering.nested(node.orelse)
            lowering.out.append(replace(node, target=loop.target, iter=loop.iter, body=body, orelse=orelse))
    lowering.emit("IT = None", NOWHERE, IT=name)  # so that `break` closes a generator


@contextmanager
def _finishing(lowering: Lowering, node: ast.While | ast.AsyncFor, at: ast.expr) -> Iterator[Block]:
    """The statements that end a loop which has become `while True`, in a way that runs its `else`."""
    if not node.orelse:
        yield code("break", at)
        return
    with lowering.variable("$else") as name:
        lowering.emit("DONE = False", at, DONE=name)
        yield code("DONE = True\nbreak", at, DONE=name)
    lowering.rewrite("if DONE: ORELSE", NOWHERE, DONE=name, ORELSE=node.orelse)
