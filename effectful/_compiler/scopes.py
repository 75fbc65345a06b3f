"""Which names a piece of code binds, which it takes from outside, and which it shares with closures."""

import ast
from collections.abc import Iterator

from .syntax import Comprehension, Function, children, note, outer_parts, parameters, remembered

# A generator expression that is passed straight to one of these is used up on the spot.
_CONSUMERS = frozenset(
    {"all", "any", "bytes", "dict", "frozenset", "list", "max", "min", "next", "set", "sorted", "sum", "tuple"}
    | {"extend", "join", "update", "Counter", "fsum", "prod"}
)
_SCOPES = frozenset({"FunctionDef", "AsyncFunctionDef", "Lambda", "ClassDef", "TypeAlias", "GeneratorExp"})
_NONE: frozenset[str] = frozenset()


def mangle(name: str, class_name: str | None) -> str:
    """The name under which Python keeps a `__private` variable of a method."""
    owner = (class_name or "").lstrip("_")
    return f"_{owner}{name}" if owner and name.startswith("__") and not name.endswith("__") else name


def binds(node: ast.AST) -> str | None:
    """The variable that this very node assigns or deletes, if any."""
    if isinstance(node, ast.expr):
        return node.id if type(node) is ast.Name and type(node.ctx) is not ast.Load else None
    match node:
        case ast.alias():
            return node.asname or node.name.partition(".")[0]
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
            return node.name
        case ast.ExceptHandler() | ast.MatchAs() | ast.MatchStar():
            return node.name
        case ast.MatchMapping():
            return node.rest
    return None


def bound(*nodes: ast.AST | None) -> frozenset[str]:
    return _NONE.union(*[_bound(node) for node in nodes if node])


@remembered
def _bound(node: ast.AST) -> frozenset[str]:
    if isinstance(node, Comprehension):  # only a walrus reaches out of one
        return frozenset(_walruses(node))
    names = bound(*outer_parts(node))
    return names | {name} if (name := binds(node)) else names


def _walruses(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.NamedExpr):
        yield node.target.id
    for child in outer_parts(node) if isinstance(node, ast.Lambda) else children(node):
        yield from _walruses(child)


def declared(kind: type[ast.Global | ast.Nonlocal], *nodes: ast.AST) -> set[str]:
    names: set[str] = set()
    for node in nodes:
        if isinstance(node, kind):
            names.update(node.names)
        elif not isinstance(node, ast.expr):
            names |= declared(kind, *outer_parts(node))
    return names


def targets(node: Comprehension) -> frozenset[str]:
    return bound(*(generator.target for generator in node.generators))


def results(node: Comprehension) -> list[ast.expr]:
    """What it evaluates for each item. In `{**each for ...}` that is a key alone."""
    return [part for part in (node.key, node.value) if part] if isinstance(node, ast.DictComp) else [node.elt]


def local_names(function: Function) -> set[str]:
    body = function.body if isinstance(function.body, list) else [function.body]
    names = {a.arg for a in parameters(function)} | bound(*body)
    return names - declared(ast.Global, *body) - declared(ast.Nonlocal, *body)


def captured(node: ast.AST) -> frozenset[str]:
    """The outside names that the inside of a function, class or comprehension mentions."""
    if isinstance(node, Comprehension):
        first, *others = node.generators
        return mentioned(first.target, *first.ifs, *others, *results(node)) - targets(node)
    if type(node).__name__ not in _SCOPES:
        return _NONE
    if isinstance(node, ast.Lambda):
        return mentioned(node.body) - local_names(node)
    generics = getattr(node, "type_params", ())
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        names = mentioned(*node.body) - local_names(node) - declared(ast.Global, *node.body)
    elif isinstance(node, ast.ClassDef):
        names = mentioned(*node.body)  # methods see past the class's own names
    else:
        names = mentioned(vars(node)["value"])
    return (names | mentioned(*generics)) - {each.name for each in generics}


def _scope_parts(node: ast.AST) -> list[ast.AST]:
    return [node.generators[0].iter] if isinstance(node, Comprehension) else outer_parts(node)


def mentioned(*nodes: ast.AST) -> frozenset[str]:
    """Every variable of this scope or an outer one that the nodes read, assign or delete."""
    return _NONE.union(*[(node.id,) if type(node) is ast.Name else _mentioned(node) for node in nodes])


@remembered
def _mentioned(node: ast.AST) -> frozenset[str]:
    names = mentioned(*_scope_parts(node)) | captured(node)
    return names | {name} if (name := binds(node)) else names


def consumed(node: ast.AST) -> ast.GeneratorExp | None:
    """The generator expression among the node's children that cannot outlive its evaluation, if any."""
    child = None
    if type(node) is ast.Starred:
        child = node.value
    elif type(node) is ast.Call and node.args and getattr(node.func, "id", note(node.func, "attr")) in _CONSUMERS:
        child = node.args[0]
    return child if type(child) is ast.GeneratorExp else None


def shared(*nodes: ast.AST) -> frozenset[str]:
    """The names that a closure made by these nodes could still use after the frame has been copied.

    This does not ask the interpreter which variables are cells, because that differs between versions.
    """
    return _NONE.union(*[_shared(node) for node in nodes if type(node) is not ast.Name])


@remembered
def _shared(node: ast.AST) -> frozenset[str]:
    if isinstance(node, Comprehension) and (type(node) is not ast.GeneratorExp or note(node, "used_up")):
        return _shared_inside(node)
    parts = _scope_parts(node)
    if used_up := consumed(node):
        return shared(*(part for part in parts if part is not used_up)) | _shared_inside(used_up)
    return shared(*parts) | captured(node)


def _shared_inside(node: Comprehension) -> frozenset[str]:
    """For a comprehension that runs to its end on the spot, and so is no closure itself."""
    first = node.generators[0]
    inside = [*first.ifs, *(child for child in children(node) if child is not first)]
    return shared(first.iter) | (shared(*inside) - targets(node))
