"""The loops and `with` blocks around a resume point, and what their source says of the things that they are about."""

import ast
import functools
from collections.abc import Iterable, Iterator
from types import FunctionType
from typing import NamedTuple, TypeAlias

from . import scopes
from .points import Point
from .sites import Hole, Site
from .syntax import MANAGER, awaits, parameters

AnyLoop: TypeAlias = ast.For | ast.AsyncFor | ast.While
_TAKING = ("pop", "popleft", "popitem", "next")


class Lookup(NamedTuple):
    """As in `party.names[i]`."""

    path: tuple[str, ...]
    index_name: str


class Loop(NamedTuple):
    """Its fields name variables. A function that calls itself with other arguments counts as a loop too."""

    line: int
    inputs: frozenset[str]
    """Those that it reads, and those that they were worked out from."""
    iterator: str | None = None
    targets: tuple[str, ...] = ()
    taken: tuple[str, ...] = ()
    """Those that each turn begins by taking from a collection, as in `name = queue.pop()`."""
    lookups: tuple[Lookup, ...] = ()
    indexed: tuple[tuple[str, ...], ...] = ()
    """The paths of what it subscripts with its target, also as in `names[number - 1]`."""
    recursive: bool = False
    is_fetching: bool = False
    """The point is where an `async for` waits for its next item."""


class With(NamedTuple):
    manager: str
    call: str
    """What the point awaits, and how often the block does that further up."""


@functools.lru_cache(maxsize=1024)
def around(point: Point) -> list[Loop | With]:
    """Outermost first."""
    found: list[Loop | With] = []
    inner: Site | None = None
    for site in _outwards(point.site):
        statement, here = site.statement, list[Loop | With]()
        in_body = inner is not None and inner.statement in getattr(statement, "body", ())
        if isinstance(statement, ast.While):
            here.append(_loop(point, statement, None, ()))
        for name in site.origins:
            loop = site.loops.get(name)
            if loop is statement and (in_body or name in point.names):
                here.append(_loop(point, loop, name, scopes.bound(loop.target) if in_body else ()))
            elif loop and name in point.names:  # of a comprehension
                here.append(_loop(point, loop, name, scopes.bound(loop.target))._replace(line=statement.lineno))
            elif name.startswith(MANAGER) and name in point.names:
                here.append(With(name, _call_within(point, site)))
        found[:0], inner = here, site
    if _recurs(point):
        found.insert(0, Loop(point.unit.node.lineno, frozenset(point.unit.locals), recursive=True))
    return found


@functools.lru_cache(maxsize=1024)
def inputs_of(point: Point) -> frozenset[str]:
    """The variables from which the waiting statement may have got the arguments of its call."""
    return _with_sources(point, scopes.mentioned(*_awaited(point.unit.holes[point.index])))


def _outwards(site: Site | None) -> Iterator[Site]:
    while site is not None:
        yield site
        site = site.parent


# Loops


def _loop(point: Point, node: AnyLoop, iterator: str | None, targets: Iterable[str]) -> Loop:
    own = [*_of_the_turn(node.body), *(ast.walk(node.test) if isinstance(node, ast.While) else ())]
    before = [each for each in own if getattr(each, "lineno", point.line) < point.line]
    counters = scopes.bound(node if isinstance(node, ast.While) else node.target)
    steady = counters - scopes.bound(*(each for each in before if isinstance(each, ast.AugAssign | ast.Assign)))
    lookups = [lookup for each in own if (lookup := _lookup(each)) and lookup.index_name in steady]
    return Loop(
        node.lineno,
        _with_sources(point, scopes.mentioned(node)),
        iterator,
        tuple(sorted(targets)),
        tuple(name for each in before for name in _taken(each)),
        tuple(dict.fromkeys(lookups)),
        tuple(path for each in own if (path := _indexed(each, counters))),
        is_fetching=isinstance(node, ast.AsyncFor) and not (targets and awaits(*node.body)),
    )


def _of_the_turn(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """What an inner loop takes is for a turn of its own."""
    for node in nodes:
        if not isinstance(node, AnyLoop):
            yield node
            yield from _of_the_turn(ast.iter_child_nodes(node))


def _lookup(node: ast.AST) -> Lookup | None:
    match node:
        case ast.Subscript(slice=ast.Name(id=index)) if path := _indexed(node, frozenset([index])):
            return Lookup(path, index)
    return None


def _indexed(node: ast.AST, by: frozenset[str]) -> tuple[str, ...]:
    if not (isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load) and scopes.mentioned(node.slice) & by):
        return ()
    path = tuple(ast.unparse(node.value).split("."))
    return path if all(each.isidentifier() for each in path) else ()


def _taken(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Assign):
        yield from _unpacked(node.targets[0], node.value)
    elif isinstance(node, ast.NamedExpr | ast.AnnAssign) and node.value:
        yield from _unpacked(node.target, node.value)


def _unpacked(target: ast.expr, value: ast.expr) -> Iterator[str]:
    parts = target.elts if isinstance(target, ast.Tuple | ast.List) else [target]
    if isinstance(value, ast.Tuple) and len(value.elts) == len(parts) > 1:
        for pair in zip(parts, value.elts, strict=True):
            yield from _unpacked(*pair)
    elif not awaits(value) and (_takes_one(value) or any(isinstance(part, ast.Starred) for part in parts)):
        yield from (part.id for part in parts if isinstance(part, ast.Name))


def _takes_one(value: ast.expr) -> bool:
    if isinstance(value, ast.Subscript):  # `[-1]` is mostly the answer of the turn before
        return not isinstance(value.slice, ast.Slice | ast.UnaryOp)
    return isinstance(value, ast.Call) and _callee(value) in _TAKING


def _with_sources(point: Point, names: frozenset[str]) -> frozenset[str]:
    assignments = [
        (scopes.bound(node), scopes.mentioned(node.value or node))
        for node in ast.walk(point.unit.node)
        if isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign | ast.NamedExpr) and node.lineno <= point.line
    ]
    while True:
        more = names.union(*(sources for assigned, sources in assignments if assigned & names))
        if more == names:
            return frozenset(point.unit.mangled(names))
        names = more


def _recurs(point: Point) -> bool:
    """Not if it merely starts again, with the arguments that it was given."""
    function, namespace = point.unit.node, point.unit.definition.source.namespace
    given = {each.arg for each in parameters(function)} - scopes.bound(*function.body)
    waiting = []
    for call in (node for node in ast.walk(function) if isinstance(node, ast.Call) and _is_own_call(node)):
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        if _callee(call) != function.name or any(ast.unparse(each) not in given for each in arguments):
            waiting.append(_callee(call))
    reached: set[str] = set()
    while waiting:
        reached.add(name := waiting.pop())
        if isinstance(callee := namespace.get(name), FunctionType) and callee.__globals__ is namespace:
            waiting += {*callee.__code__.co_names, *callee.__code__.co_freevars} - reached
    return function.name in reached


def _is_own_call(call: ast.Call) -> bool:
    """`shop.order(...)` is another function than the flow `order`."""
    return isinstance(call.func, ast.Name) or ast.unparse(call.func).startswith("self.")


# Calls


def _call_within(point: Point, block: Site) -> str:
    holes = point.unit.holes[: point.index + 1]
    *before, own = [_named(hole) for hole in holes if any(site is block for site in _outwards(hole.site))]
    return f"{own} {before.count(own)}"


def _awaited(hole: Hole) -> list[ast.expr]:
    """What the hole's line awaits, or else what its statement loops over."""
    statement = hole.site.statement
    found = [node.value for node in ast.walk(statement) if isinstance(node, ast.Await) and node.lineno == hole.line]
    return found or ([statement.iter] if isinstance(statement, ast.AsyncFor) else [])


def _named(hole: Hole) -> str:
    """The function, with the class that it is given first, as in `ask Person`."""
    calls = [each for each in _awaited(hole) if isinstance(each, ast.Call)]
    firsts = [ast.unparse(call.args[0]) for call in calls if call.args]
    return " ".join([*map(_callee, calls), *(each for each in firsts if each[0].isupper() and each.isidentifier())])


def _callee(call: ast.Call) -> str:
    return call.func.attr if isinstance(call.func, ast.Attribute) else ast.unparse(call.func)
