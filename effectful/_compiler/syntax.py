"""Building and walking syntax trees. A node is never changed once it is in a tree, so facts about it can be kept.

Generated variables begin with `$`, which no program can spell. The prefix says what one holds, and stored
frames contain these names, so they never change. `$3` is a statement's third temporary, and `$3.item` is the
variable of a comprehension.
"""

import ast
import functools
import gc
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeAlias, TypeVar

N = TypeVar("N", bound=ast.AST)
T = TypeVar("T")
P = ParamSpec("P")
Block: TypeAlias = list[ast.stmt]
Function: TypeAlias = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Comprehension: TypeAlias = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
Suspension: TypeAlias = ast.Await | ast.Yield | ast.YieldFrom
Def: TypeAlias = ast.FunctionDef | ast.AsyncFunctionDef

SUPPORT = "$rt"  # the `support` module, so that generated code needs no builtin that a user could shadow
POINT = "$at"  # the number of the current resume point
CELLS = "$cells"  # the cells of the variables that closures share, in order of name
DROPPED = "$dropped"  # a list that is not empty while the frame must die without running its handlers
HOLE = "$hole"  # what a remainder awaits first
ITERATOR = "$for"
ACCUMULATOR = "$acc"  # the unfinished result of a comprehension
MANAGER = "$with"
PENDING = "$finally"  # how a `finally` block was entered
DELEGATE = f"{ITERATOR}@"  # the iterator of a `yield from`
THROUGH = "$through"  # how the frame is awaited, if not directly. See `passages`
GENERATORS = "$generators"  # it has no value, and marks a frame whose variables hold a resumable generator
STEP = "step"  # the passage into an async generator
BOUND = "$bound."  # before the name of a local that will only be deleted: whether it has a value

NOWHERE = ast.Pass(lineno=-1, col_offset=-1, end_lineno=-1, end_col_offset=-1)
"""The place for bookkeeping that cannot fail. Debuggers and coverage see no line there."""

_FACTS = "facts"
_LEAVES = (ast.expr_context, ast.operator, ast.boolop, ast.unaryop, ast.cmpop)
_SUSPENDING = (ast.Await, ast.Yield, ast.YieldFrom, ast.AsyncFor, ast.AsyncWith)
_ROOM = 20_000  # frames: enough for the deepest tree that Python parses
_settings_lock = threading.RLock()  # the recursion limit and the warning filters are the whole process's


def load(name: str, at: ast.AST) -> ast.Name:
    return ast.copy_location(ast.Name(name, ast.Load()), at)


def start_of(node: ast.stmt | ast.ExceptHandler) -> ast.AST:
    """A place on the first line of a statement that may have many."""
    return replace(node, end_lineno=node.lineno, end_col_offset=node.col_offset)


def replace(node: N, **fields: Any) -> N:
    """A shallow copy of the node, notes included, with some fields changed."""
    twin = ast.AST.__new__(type(node))
    twin.__dict__ = attributes = node.__dict__ | fields
    attributes.pop(_FACTS, None)
    return twin


def note(node: ast.AST, name: str) -> Any:
    """What an earlier pass attached to the node with `replace`, or None."""
    return node.__dict__.get(name)


def remembered(compute: Callable[[N], T]) -> Callable[[N], T]:
    """Keep a fact with the node. Remainders share most of their nodes, and so most of their analysis."""

    @functools.wraps(compute)
    def recall(node: N) -> T:
        facts: dict[object, T] = node.__dict__.setdefault(_FACTS, {})
        if compute not in facts:
            facts[compute] = compute(node)
        return facts[compute]

    return recall


def any_depth(work: Callable[P, T]) -> Callable[P, T]:
    """Passes recurse, and a long `elif` chain is a deep tree. If the stack runs out, start again with more."""

    @functools.wraps(work)
    def attempt(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return work(*args, **kwargs)
        except RecursionError:
            pass
        with _settings_lock:
            limit = sys.getrecursionlimit()
            sys.setrecursionlimit(limit + _ROOM)
            try:
                return work(*args, **kwargs)
            finally:
                sys.setrecursionlimit(limit)

    return attempt


@contextmanager
def quietly() -> Iterator[None]:
    """For compiling source again. Python has said what it thinks of it, and as errors its warnings would stop us."""
    with _settings_lock, warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        warnings.filterwarnings("ignore", "invalid (octal )?escape sequence", DeprecationWarning)
        yield


def parse(text: str, filename: str = "<template>") -> ast.Module:
    """`ast.parse`, with the collector held off.

    Python 3.11.5 to 3.11.7 count the depth of the tree being built in one place for the whole interpreter. A collection
    in the middle runs finalizers, which may parse too, as formatting a traceback does, or let another thread do so.
    The first parse then fails with "AST constructor recursion depth mismatch" (CPython's gh-106905).
    """
    with quietly():
        collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(text, filename)
        finally:
            if collecting:
                gc.enable()


def map_children(node: N, change: Callable[[Any], Any], **fields: Any) -> N:
    """A copy of the node with each child changed. In a list, a child may turn into several."""
    for name in node._fields:
        value = getattr(node, name, None)
        if type(value) is list:
            fields[name] = items = []
            for item in value:
                new = change(item) if isinstance(item, ast.AST) else item
                items += new if type(new) is list else [new]
        elif isinstance(value, ast.AST) and not isinstance(value, _LEAVES):
            fields[name] = change(value)
    return replace(node, **fields)


_parse_template = functools.cache(parse)


def code(template: str, at: ast.AST, **holes: str | ast.expr | Block) -> Block:
    """Statements from a template, all located at `at`. A hole is a variable's name, an expression or a block."""
    place = {name: getattr(at, name) for name in ("lineno", "col_offset", "end_lineno", "end_col_offset")}
    holes["rt"] = SUPPORT

    def fill(node: ast.AST) -> Any:
        if type(node) is ast.Name:
            filling = holes.get(node.id, node.id)
            return replace(node, id=filling, **place) if isinstance(filling, str) else filling
        if type(node) is ast.Expr and type(block := holes.get(getattr(node.value, "id", ""))) is list:
            return block
        return map_children(node, fill, generated=True, **place)

    return map_children(_parse_template(template), fill).body


def expression(template: str, at: ast.AST, **holes: str | ast.expr) -> ast.expr:
    (statement,) = code(template, at, **holes)
    assert isinstance(statement, ast.Expr)
    return statement.value


def parameters(function: Function) -> list[ast.arg]:
    args = function.args
    return [a for a in (*args.posonlyargs, *args.args, args.vararg, *args.kwonlyargs, args.kwarg) if a]


def bare(args: ast.arguments) -> ast.arguments:
    """Without annotations and defaults, which belong to the function and not to its code."""
    args = map_children(args, lambda arg: replace(arg, annotation=None))
    return replace(args, defaults=[], kw_defaults=[None] * len(args.kwonlyargs))


def children(node: ast.AST) -> list[ast.AST]:
    """In source order, without operators and contexts."""
    found = []
    for name in node._fields:
        value = getattr(node, name, None)
        for item in value if type(value) is list else (value,):
            if isinstance(item, ast.AST) and not isinstance(item, _LEAVES):
                found.append(item)
    return found


def outer_parts(node: ast.AST) -> list[ast.AST]:
    """The children that are evaluated where the node stands, and not later in a scope of its own."""
    return [] if type(node) is ast.Name or type(node) is ast.Constant else _outer_parts(node)


@remembered
def _outer_parts(node: ast.AST) -> list[ast.AST]:
    if isinstance(node, Function):
        parts = [*getattr(node, "decorator_list", ()), *node.args.defaults, *node.args.kw_defaults]
        parts += [*(a.annotation for a in parameters(node)), getattr(node, "returns", None)]
        return [part for part in parts if part]
    if isinstance(node, ast.ClassDef):
        return [*node.decorator_list, *node.bases, *node.keywords]
    if isinstance(node, ast.GeneratorExp):
        return [node.generators[0].iter]
    return children(node)


def walk_here(*nodes: ast.AST) -> Iterator[ast.AST]:
    """The nodes that run as part of this frame, in source order."""
    stack = list(reversed(nodes))
    while stack:
        node = stack.pop()
        yield node
        stack += reversed(outer_parts(node))


def awaits(*nodes: ast.AST | None) -> bool:
    """Whether this frame can be suspended inside any of the nodes. To the compiler a `yield` is an `await` too."""
    for node in nodes:  # noqa: SIM110 (`any` would recurse through C, where the stack cannot be made deeper)
        if node is not None and type(node) is not ast.Name and _awaits(node):
            return True
    return False


@remembered
def _awaits(node: ast.AST) -> bool:
    return isinstance(node, _SUSPENDING) or bool(note(node, "is_async")) or awaits(*outer_parts(node))


def is_generator(function: Def) -> bool:
    return any(isinstance(node, ast.Yield | ast.YieldFrom) for node in walk_here(*function.body))


def can_suspend(function: Function) -> bool:
    return isinstance(function, Def) and (isinstance(function, ast.AsyncFunctionDef) or is_generator(function))
