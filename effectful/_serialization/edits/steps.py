"""The resume points of a function, described from the user's own source, whatever the compiler makes of it."""

import ast
import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._compiler.identity import compared_strings, is_inert, text
from ..._compiler.lowered import Lowered
from ..._compiler.syntax import any_depth, awaits, replace, walk_here
from .fingerprints import Item, Outline, long, short, words_in

_BLOCKS = ("body", "orelse", "finalbody")
_CLAUSES = ("handlers", "cases")


class _Around(NamedTuple):
    """Digests of what encloses a statement: the kinds of block, and their headers."""

    blocks: int = 0
    headers: int = 0


@functools.cache
@any_depth
def outline_of(unit: Lowered) -> Outline:
    """Its items are the unit's points, in their order."""
    function = unit.definition.node
    keys = compared_strings(function)
    statements = {
        _start(header): _item(position, header, around, keys)
        for position, (header, around) in enumerate(_statements(function, _Around()))
    }
    items = []
    for hole in unit.holes:
        whole = statements[_start(hole.site.statement)]
        items.append(whole._replace(text=long((hole.rank, whole.text)), shape=long((hole.rank, whole.shape))))
    return Outline([(each.shape, each.text) for each in statements.values()], items)


def _start(node: Any) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _statements(node: ast.AST, around: _Around) -> Iterator[tuple[ast.AST, _Around]]:
    """The headers of the statements inside a node that run in this frame, in source order."""
    for name in ("body", *_CLAUSES, "orelse", "finalbody"):
        children, inner = [child for child in getattr(node, name, ()) if not is_inert(child)], around
        if children and not isinstance(node, ast.AsyncFunctionDef):
            kind, header = type(node).__name__, text(_header(node))
            inner = _Around(short((around.blocks, kind, name)), short((around.headers, header, name)))
        for child in children:
            if name not in _CLAUSES:
                yield _header(child), inner
            if not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                yield from _statements(child, inner)


def _header(node: ast.AST) -> ast.AST:
    """The statement without its blocks. Its clauses are left out too, unless one of their headers awaits."""
    emptied: dict[str, list[ast.AST]] = {name: [] for name in _BLOCKS if name in node._fields}
    for name in _CLAUSES:
        if name in node._fields:
            clauses = [_header(clause) for clause in getattr(node, name)]
            emptied[name] = clauses if awaits(*clauses) else []
    return replace(node, **emptied)


def _item(position: int, header: ast.AST, around: _Around, keys: frozenset[str]) -> Item:
    operands = [(text(operand, keys=keys), short(text(operand))) for operand in _operands(header)]
    shapes = Counter(shape for shape, _ in operands)
    return Item(
        position=position,
        text=long(text(header)),
        shape=long(text(header, keys=keys)),
        words=words_in(header),
        asks=tuple(long(text(node.value)) for node in walk_here(header) if isinstance(node, ast.Await)),
        blocks=around.blocks,
        headers=around.headers,
        operands=tuple(operand for operand in operands if shapes[operand[0]] > 1),
    )


def _operands(node: ast.AST) -> Iterator[ast.expr]:
    """The largest expressions without an `await`. Their values are what temporaries hold."""
    for name, value in sorted(ast.iter_fields(node)):
        for child in value if isinstance(value, list) else [value]:
            if name == "annotation" or not isinstance(child, ast.AST):
                continue
            if not isinstance(child, ast.expr) or awaits(child):
                yield from _operands(child)
            elif not (isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant)):
                yield child
