"""The rest of a lowered function from one of its resume points, as ordinary statements."""

import ast
from typing import Any

from .handlers import handling, passing_on
from .syntax import (
    HOLE,
    NOWHERE,
    Block,
    Suspension,
    awaits,
    code,
    expression,
    load,
    note,
    outer_parts,
    remembered,
    replace,
)

# The rest of one iteration. `break` skips the `else`, and so the loop; anything else goes on with it.
_ITERATION = """
for ONCE in (None,):
    REST
else:
    LOOP
"""

# Starts again whatever a `finally` block had interrupted. See `exits` for what is recorded.
_LEAVE = """
if PENDING[0] == "raise":
    RAISE
if PENDING[0] == "return":
    return PENDING[1]
"""
_JUMP = """
if PENDING[0] == "break":
    break
if PENDING[0] == "continue":
    continue
"""


def point_of(statement: ast.AST) -> int | None:
    """The resume point that a lowered statement begins with."""
    value = getattr(statement, "value", None)
    return note(value, "point") if isinstance(value, Suspension) else None


@remembered
def points_in(node: ast.AST) -> frozenset[int]:
    if isinstance(node, ast.expr) or not awaits(node):
        return frozenset()
    if (point := point_of(node)) is not None:
        return frozenset([point])
    return frozenset[int]().union(*[points_in(part) for part in outer_parts(node)])


def remainder(block: Block, point: int, in_loop: bool = False) -> Block:
    """What runs when the point is resumed, up to the end of the block. Empty if the point is not in it."""
    for index, statement in enumerate(block):
        if point in points_in(statement):
            return _inside(statement, point, in_loop) + block[index + 1 :]
    return []


def _inside(node: Any, point: int, in_loop: bool) -> Block:
    match node:
        case ast.If():
            return remainder(node.body, point, in_loop) or remainder(node.orelse, point, in_loop)
        case ast.Match():
            return next(rest for case in node.cases if (rest := remainder(case.body, point, in_loop)))
        case ast.For() | ast.While():
            if rest := remainder(node.body, point, True):
                return code(_ITERATION, NOWHERE, ONCE="$once", REST=rest, LOOP=[node])
            return remainder(node.orelse, point, in_loop)
        case ast.With():
            return [replace(node, body=remainder(node.body, point, in_loop))]
        case ast.Try() | ast.TryStar():
            return _in_try(node, point, in_loop)
    if isinstance(node.value, ast.YieldFrom):
        again = expression("DELEGATE.rejoined()", node.value, DELEGATE=node.value.value)
        return [replace(node, value=replace(node.value, value=again))]
    return [replace(node, value=replace(node.value, value=load(HOLE, node.value)))]


def _in_try(node: ast.Try | ast.TryStar, point: int, in_loop: bool) -> Block:
    def protected(body: Block, finalbody: Block) -> Block:
        statement = ast.copy_location(ast.Try(body, [], [], finalbody), NOWHERE)
        return [replace(statement, pending=note(node, "pending"))] if finalbody else body

    if rest := remainder(node.body, point, in_loop):
        return [replace(node, body=rest)]
    for clause in node.handlers:
        if rest := remainder(clause.body, point, in_loop):
            return protected(handling(load(note(clause, "error"), NOWHERE), rest), node.finalbody)
    if rest := remainder(node.orelse, point, in_loop):
        return protected(rest, node.finalbody)
    pending = note(node, "pending")
    again = passing_on(expression("PENDING[1]", NOWHERE, PENDING=pending))
    again = code(_LEAVE + _JUMP if in_loop else _LEAVE, NOWHERE, PENDING=pending, RAISE=again)
    return protected(again, remainder(node.finalbody, point, in_loop))
