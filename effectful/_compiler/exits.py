"""The last pass, on a lowered function or a remainder: the bookkeeping that capture relies on.

- Each resume point records its number.
- A `finally` block that awaits records how it was entered: `("end",)`, `("break",)`, `("continue",)`,
  `("return", value)` or `("raise", error)`.
- While a frame is marked as dropped, no `except` clause matches and no `finally` block runs.
"""

import ast
from typing import Any

from .remainder import point_of
from .syntax import DROPPED, NOWHERE, POINT, Block, Def, awaits, code, expression, map_children, note, replace, start_of

_RECORDING_ERRORS = """
try:
    BODY
except rt.BaseException:
    EXIT = ("raise", rt.exception())
    raise
"""

_RECORDING = """
EXIT = None
try:
    BODY
    EXIT = ("end",)
finally:
    if not DROPPED:
        PENDING = EXIT
        FINALLY
"""


def finish(block: Block, numbered: bool) -> Block:
    """`numbered` is false if a frame can be at one place only."""
    protected = 0

    def visit(node: Any) -> Any:
        nonlocal protected
        if isinstance(node, ast.expr) or not awaits(node):
            return node
        if (point := point_of(node)) is not None:
            protected += isinstance(node.value, ast.YieldFrom)
            return [*_number(point), node] if numbered else node
        node = map_children(node, visit)
        if isinstance(node, ast.Try | ast.TryStar | ast.With):
            protected += 1
        return _try(node, f"$exit{protected}") if isinstance(node, ast.Try | ast.TryStar) else node

    block = map_children(ast.Module(block, []), visit).body
    return code("DROPPED = []", NOWHERE, DROPPED=DROPPED) + block if protected else block


def as_generator(block: Block, is_async: bool) -> Block:
    """A remainder may have no `yield` left. An async generator returns nothing, not even a None that was recorded."""

    def visit(node: Any) -> Any:
        if isinstance(node, ast.Return):
            return replace(node, value=None)
        return node if isinstance(node, ast.expr | Def | ast.ClassDef) else map_children(node, visit)

    return [*(map(visit, block) if is_async else block), *code("if False: yield", NOWHERE)]


def _number(point: int) -> Block:
    return code("AT = NUMBER", NOWHERE, AT=POINT, NUMBER=ast.copy_location(ast.Constant(point), NOWHERE))


def _try(node: ast.Try | ast.TryStar, record: str) -> Block:
    """`record` is a variable for this statement alone. It is never stored: a remainder leaves the block afresh."""
    clauses = []
    for clause in node.handlers:
        at = clause.type or start_of(clause)
        kinds = clause.type or expression("rt.BaseException", at)
        clauses.append(replace(clause, type=expression("() if DROPPED else K", at, DROPPED=DROPPED, K=kinds)))
    node = replace(node, handlers=clauses)
    if not node.finalbody:
        return [node]
    if not (pending := note(node, "pending")):
        return [replace(node, finalbody=code("if not DROPPED: BODY", NOWHERE, DROPPED=DROPPED, BODY=node.finalbody))]
    body = _record_jumps([replace(node, finalbody=[])] if node.handlers else node.body, record, 0, False)
    if note(node, "awaits_on_error") is not False:
        body = code(_RECORDING_ERRORS, NOWHERE, EXIT=record, BODY=body)
    setup, statement = code(
        _RECORDING, NOWHERE, EXIT=record, PENDING=pending, DROPPED=DROPPED, BODY=body, FINALLY=node.finalbody
    )
    return [setup, ast.copy_location(statement, node)]


def _record_jumps(block: Block, record: str, depth: int, in_loop: bool) -> Block:
    def visit(node: Any) -> Any:
        match node:
            case ast.Return():
                template = "EXIT = ('return', VALUE)\nreturn EXIT[1]"
                return code(template, node, EXIT=record, VALUE=node.value or expression("None", node))
            case ast.Break() | ast.Continue() if not in_loop:
                return [*code(f"EXIT = ({type(node).__name__.lower()!r},)", node, EXIT=record), node]
            case ast.For() | ast.While():
                body = _record_jumps(node.body, record, depth, True)
                return replace(node, body=body, orelse=_record_jumps(node.orelse, record, depth, in_loop))
            case ast.Try() | ast.TryStar() if node.finalbody:
                # A jump that starts in this `finally` block may be called off in it, and an earlier one go on.
                template = "EARLIER = EXIT\nBODY\nEXIT = EARLIER"
                inner = _record_jumps(node.finalbody, record, depth + 1, in_loop)
                inner = code(template, NOWHERE, EARLIER=f"{record}.{depth}", EXIT=record, BODY=inner)
                return replace(map_children(replace(node, finalbody=[]), visit), finalbody=inner)
            case ast.expr() | ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                return node
        return map_children(node, visit)

    return map_children(ast.Module(block, []), visit).body
