"""The resume points of a function, described from the user's own source, whatever the compiler makes of it."""

import ast
import base64
import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._compiler.identity import compared_strings, digest, is_inert, text
from ..._compiler.lowered import Lowered
from ..._compiler.syntax import Def, Suspension, any_depth, awaits, map_children, replace, walk_here
from .fingerprints import Item, Outline, long, short, words_in

_BLOCKS = ("body", "orelse", "finalbody")
_CLAUSES = ("handlers", "cases")
_OPTIONS = {ast.Call: ("args",), ast.List: ("elts",), ast.Tuple: ("elts",), ast.Dict: ("keys", "values")}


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


def earlier_steps(outline: Outline, item: Item) -> list[Item]:
    """One item for each statement above that awaits."""
    by_position = {each.position: each for each in outline.items if each.position < item.position}
    return [each for _, each in sorted(by_position.items())]


def texts_with_fewer_options(unit: Lowered, index: int) -> set[int]:
    """What an item's text was, if options have since been added to a call that it awaits, as to `choose("A", "B")`."""
    hole = unit.holes[index]
    header = header_of(hole.site.statement)

    def swapped(node: ast.AST, old: ast.AST, new: ast.AST) -> ast.AST:
        return new if node is old else map_children(node, lambda child: swapped(child, old, new))

    calls = [node.value for node in walk_here(header) if isinstance(node, Suspension) and not awaits(node.value)]
    lists = [each for call in calls if isinstance(call, ast.Call) for each in (call, *call.args[:1])]
    lists = [each.value if isinstance(each, ast.Starred) else each for each in lists]
    headers = (swapped(header, node, fewer) for node in lists for fewer in _without_options(node, unit))
    return {long((hole.rank, long(text(each)))) for each in headers}


def _without_options(node: ast.expr, unit: Lowered) -> Iterator[ast.AST]:
    """The call or display without some neighbouring constants or enum members, of which it has others."""

    def is_option(each: ast.expr | None) -> bool:
        is_member = isinstance(each, ast.Attribute) and isinstance(each.value, ast.Name)
        return isinstance(each, ast.Constant) or (is_member and each.value.id not in unit.locals)  # type: ignore[union-attr]

    fields = _OPTIONS.get(type(node), ())
    options = getattr(node, fields[0]) if fields else []
    for start, end in itertools.combinations(range(len(options) + 1), 2):
        near = end == len(options) or end - start <= 3
        if near and all(map(is_option, options[start:end])) and any(map(is_option, options[:start] + options[end:])):
            yield replace(node, **{name: getattr(node, name)[:start] + getattr(node, name)[end:] for name in fields})


def _start(node: Any) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _statements(node: ast.AST, around: _Around) -> Iterator[tuple[ast.AST, _Around]]:
    """The headers of the statements inside a node that run in this frame, in source order."""
    for name in ("body", *_CLAUSES, "orelse", "finalbody"):
        children, inner = [child for child in getattr(node, name, ()) if not is_inert(child)], around
        if children and not isinstance(node, Def):
            kind, header = type(node).__name__, text(header_of(node))
            inner = _Around(short((around.blocks, kind, name)), short((around.headers, header, name)))
        for child in children:
            if name not in _CLAUSES:
                yield header_of(child), inner
            if not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                yield from _statements(child, inner)


def header_of(node: ast.AST) -> ast.AST:
    """The statement without its blocks. Its clauses are left out too, unless one of their headers awaits."""
    emptied: dict[str, list[ast.AST]] = {name: [] for name in _BLOCKS if name in node._fields}
    for name in _CLAUSES:
        if name in node._fields:
            clauses = [header_of(clause) for clause in getattr(node, name)]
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
        kind=base64.b64encode(digest(text(header, keys=frozenset()))).decode()[:2],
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
