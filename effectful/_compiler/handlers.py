"""Lowering `try`: a handler that awaits keeps its exception in a local, and `except*` is spelled out."""

import ast
from typing import Any

from .lowering import Lowering
from .syntax import NOWHERE, PENDING, Block, awaits, code, expression, load, replace, start_of

# Runs BODY as the handler of ERROR, leaving no trace of having raised it.
_HANDLING = """
LINKS = rt.links(ERROR)
try:
    raise ERROR
except rt.BaseException:
    rt.relink(LINKS)
    BODY
"""

_NAMED = """
NAME = rt.exception()
try:
    BODY
finally:
    NAME = None
    del NAME
"""

_STAR_CLAUSE = """
PART, REST = rt.split(REST, KINDS)
if PART is not None:
    try:
        HANDLE
    except rt.BaseException:
        OUTCOMES += rt.outcome(ORIGINAL)
"""

_STAR_END = """
REST = rt.recombine(ORIGINAL, REST, OUTCOMES)
if REST is not None:
    RAISE
"""


def handling(error: ast.expr, body: Block) -> Block:
    return code(_HANDLING, NOWHERE, ERROR=error, LINKS="$links", BODY=body)


def passing_on(error: ast.expr) -> Block:
    """Statements that raise an exception without changing its traceback or its context."""
    return handling(error, code("raise", NOWHERE))


def lower(lowering: Lowering, node: ast.Try | ast.TryStar) -> None:
    body = lowering.nested(node.body)
    clauses = node.handlers
    if isinstance(node, ast.TryStar) and awaits(*clauses):
        with lowering.variable("$star") as name:
            clauses = [_clause(lowering, _catch_all(clauses, _star(clauses, name)))]
        node = ast.copy_location(ast.Try(node.body, clauses, node.orelse, node.finalbody), node)
    elif awaits(*(clause.type for clause in clauses)):
        clauses = [_clause(lowering, _catch_all(clauses, _dispatch(clauses, lowering.site.temporary())))]
    else:
        clauses = [_clause(lowering, clause) for clause in clauses]
    orelse = lowering.nested(node.orelse)
    with lowering.variable(PENDING) as name:
        finalbody = lowering.nested(node.finalbody)
    pending = name if awaits(*finalbody) else None
    lowering.out.append(replace(node, body=body, handlers=clauses, orelse=orelse, finalbody=finalbody, pending=pending))


def _clause(lowering: Lowering, clause: ast.ExceptHandler) -> ast.ExceptHandler:
    if not awaits(clause):
        return clause
    with lowering.variable("$except") as name:
        body = code("ERROR = rt.exception()", NOWHERE, ERROR=name) + lowering.nested(_body(clause))
    return replace(clause, name=None, body=body, error=name)


def _header(clause: ast.ExceptHandler) -> ast.AST:
    return clause.type or start_of(clause)


def _body(clause: ast.ExceptHandler) -> Block:
    return code(_NAMED, NOWHERE, NAME=clause.name, BODY=clause.body) if clause.name else clause.body


def _catch_all(clauses: list[ast.ExceptHandler], body: Block) -> ast.ExceptHandler:
    return replace(clauses[0], type=expression("rt.BaseException", _header(clauses[0])), name=None, body=body)


def _dispatch(clauses: list[ast.ExceptHandler], kinds: str) -> Block:
    """The choice between `except` clauses as an `if` chain, for when a clause awaits its exception types."""
    rest = code("raise", _header(clauses[-1]))
    for clause in reversed(clauses):
        if clause.type is None:
            rest = _body(clause)
        else:
            template = "KINDS = TYPE\nif rt.matches(rt.exception(), KINDS): BODY\nelse: REST"
            rest = code(template, clause.type, KINDS=kinds, TYPE=clause.type, BODY=_body(clause), REST=rest)
    return rest


def _star(clauses: list[ast.ExceptHandler], prefix: str) -> Block:
    parts = ("ORIGINAL", "REST", "OUTCOMES", "PART")
    names: dict[str, Any] = {part: f"{prefix}.{part.lower()}" for part in parts}
    body = code("ORIGINAL = REST = rt.exception()\nOUTCOMES = ()", _header(clauses[0]), **names)
    for clause in clauses:
        assert clause.type
        handle = handling(load(names["PART"], NOWHERE), _body(clause))
        body += code(_STAR_CLAUSE, clause.type, KINDS=clause.type, HANDLE=handle, **names)
    return body + code(_STAR_END, _header(clauses[-1]), RAISE=passing_on(load(names["REST"], NOWHERE)), **names)
