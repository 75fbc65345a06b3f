"""Whether the code at hand still names the event that a stored run waits for.

A run keeps the name that it began to wait with, and senders use the one in the new code. So the argument of the new
`receive` is worked out from the source and the run's locals, with a gap for whatever cannot be known without running
it. A name that cannot fill those gaps has certainly been changed.
"""

import ast
import functools
import inspect
import linecache
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from effectful import Continuation
from effectful.web import receive, receive_any
from effectful.web._runs import GAP, Summary, Template, fits

_Function: TypeAlias = ast.FunctionDef | ast.AsyncFunctionDef

_ANY: Template = ("", "")
_DEPTH = 8
_MISSING = object()


class Renamed(NamedTuple):
    """With nothing of the visitor's."""

    place: str
    was: str
    now: str


class _Scope(NamedTuple):
    """Where an expression is evaluated."""

    function: _Function | None
    module: Mapping[str, Any]
    values: Mapping[str, Any]
    """The stored locals."""
    arguments: "Mapping[str, tuple[ast.expr, _Scope]]"
    """What its caller has written for each parameter."""


def renamed(k: Continuation, run: Summary) -> list[Renamed]:
    frames = [each for each in k.frames if not each.module.startswith("effectful.")]
    if not (run.events and frames):
        return []
    last, scope = frames[-1], _scope_of(frames)
    given = [
        argument
        for call in _awaited(scope, last.line)
        if any(_global(call.func, scope) is each for each in (receive, receive_any))
        for argument in (*call.args[:1], *(each.value for each in call.keywords if each.arg in ("name", "names")))
    ]
    templates = [template for each in given for template in _templates(each, scope, _DEPTH)]
    lost = [name for name in run.events if templates and not any(fits(each, name) for each in templates)]
    place, now = f"{last.module}:{last.function}:{last.line}", " or ".join(map(ast.unparse, given))
    return list(dict.fromkeys(Renamed(place, _first_word(name), now) for name in lost))


def _first_word(name: str) -> str:
    """The code that spelled it is gone. Names that are made of parts begin with a word that says what they are."""
    found = re.match(r"[A-Za-z_]{1,40}[:/]", name)
    return repr(found[0] + GAP) if found else "another name, which `effectful show --values` prints"


def _scope_of(frames: Sequence[Any]) -> _Scope:
    *callers, frame = frames
    function = _function_at(frame.filename, frame.function.rpartition(".")[2], frame.line)
    scope = _Scope(function, vars(sys.modules[frame.module]), frame.variables, {})
    if not (callers and function):
        return scope
    outer = _scope_of(callers[-_DEPTH:])
    calls = [each for each in _awaited(outer, callers[-1].line) if getattr(each.func, "id", "") == function.name]
    return scope._replace(arguments=_bound(function, calls[0], outer)) if len(calls) == 1 else scope


def _awaited(scope: _Scope, line: int) -> Iterator[ast.Call]:
    for node in _nodes(scope.function):
        match node:
            case ast.Await(value=ast.Call() as call) if node.lineno <= line <= (node.end_lineno or line):
                yield call


def _bound(function: _Function, call: ast.Call, caller: _Scope) -> dict[str, tuple[ast.expr, _Scope]]:
    if any(isinstance(each, ast.Starred) for each in call.args):
        return {}
    names = [each.arg for each in (*function.args.posonlyargs, *function.args.args)]
    given = [*zip(names, call.args, strict=False), *((each.arg, each.value) for each in call.keywords)]
    return {name: (value, caller) for name, value in given if name}


def _templates(node: ast.expr, scope: _Scope, depth: int) -> list[Template]:
    """What the string may be, or else each string in the list."""

    def of(inner: ast.expr) -> list[Template]:
        return _templates(inner, scope, depth - 1) if depth else [_ANY]

    match node:
        case ast.Constant(value=value):
            return _of_value(value)
        case ast.JoinedStr(values=parts):
            return functools.reduce(_joined, map(of, parts), [("",)])
        case ast.FormattedValue(value=inner, conversion=-1, format_spec=None):
            return of(inner)
        case ast.BinOp(left=ast.Constant(value=str(text)), op=ast.Mod()):
            return [tuple(re.split(r"%[^a-zA-Z%(]*(?:\(\w*\))?[^a-zA-Z%]*[a-zA-Z%]", text))]
        case ast.BinOp(left=ast.Constant(value=str()) | ast.JoinedStr() as left, op=ast.Add(), right=right):
            return _joined(of(left), of(right))
        case ast.Call(func=ast.Attribute(value=ast.Constant(value=str(text)), attr="format")):
            return [tuple(re.split(r"\{.*\}", text))]
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
            return [template for each in items for template in of(each)]
        case ast.IfExp(body=body, orelse=other):
            return of(body) + of(other)
        case ast.ListComp(elt=item) | ast.GeneratorExp(elt=item):
            return _templates(item, scope._replace(values={}), depth - 1) if depth else [_ANY]
        case ast.Starred(value=inner):
            return of(inner)
        case ast.Call() if depth:
            return _of_call(node, scope, depth - 1)
        case ast.Name(id=name) if depth and _is_local(name, scope):
            return _of_local(name, scope, depth - 1)
    return _of_value(_global(node, scope))


def _of_value(value: object) -> list[Template]:
    return [(str(value),)] if type(value) in (str, int) else [_ANY]


def _joined(firsts: list[Template], seconds: list[Template]) -> list[Template]:
    if len(firsts) * len(seconds) > 1000:
        return [_ANY]
    return [(*first[:-1], first[-1] + second[0], *second[1:]) for first in firsts for second in seconds]


def _of_call(call: ast.Call, scope: _Scope, depth: int) -> list[Template]:
    """Of a function of the app's that makes the name."""
    called = _global(call.func, scope)
    if not inspect.isfunction(called) or hasattr(called, "__wrapped__"):
        return [_ANY]
    function = _function_at(called.__code__.co_filename, called.__name__, called.__code__.co_firstlineno)
    results = [node.value for node in _nodes(function) if isinstance(node, ast.Return) and node.value]
    if not (function and results):
        return [_ANY]
    inner = _Scope(function, called.__globals__, {}, _bound(function, call, scope))
    return [template for each in results for template in _templates(each, inner, depth)]


def _of_local(name: str, scope: _Scope, depth: int) -> list[Template]:
    """A stored value was made by the old code, so it counts only where the new code's own cannot be told."""
    nodes = _nodes(scope.function)
    stores = [each for each in nodes if isinstance(each, ast.Name) and each.id == name and type(each.ctx) is ast.Store]
    values = [each.value for each in nodes if isinstance(each, ast.Assign) and each.targets[0] in stores]
    changed = any(isinstance(each, ast.Attribute) and getattr(each.value, "id", "") == name for each in nodes)
    is_parameter = any(isinstance(each, ast.arg) and each.arg == name for each in nodes)
    found = [_ANY]
    if stores and len(values) == len(stores) and not (changed or is_parameter):
        then = scope._replace(values={})  # the other locals may have changed since
        found = [template for each in values for template in _templates(each, then, depth)] or found
    elif not (stores or changed) and name in scope.arguments:
        found = _templates(*scope.arguments[name], depth)
    return _of_value(scope.values.get(name)) if _ANY in found else found


def _is_local(name: str, scope: _Scope) -> bool:
    return name in scope.values or any(
        (isinstance(each, ast.arg) and each.arg == name)
        or (isinstance(each, ast.Name) and each.id == name and type(each.ctx) is ast.Store)
        for each in _nodes(scope.function)
    )


def _global(node: ast.expr, scope: _Scope) -> object:
    """Of the values that are not functions or modules, only constants: a variable may be another in each process."""
    match node:
        case ast.Name(id=name) if not _is_local(name, scope):
            value = scope.module.get(name, _MISSING)
        case ast.Attribute(value=owner, attr=name) if inspect.ismodule(module := _global(owner, scope)):
            value = vars(module).get(name, _MISSING)
        case _:
            return _MISSING
    return value if name.isupper() or inspect.ismodule(value) or callable(value) else _MISSING


@functools.lru_cache(maxsize=256)
def _nodes(function: _Function | None) -> list[ast.AST]:
    return list(ast.walk(function)) if function else []


def _function_at(filename: str, name: str, line: int) -> _Function | None:
    namesakes = [each for each in _functions("".join(linecache.getlines(filename))) if each.name == name]
    around = [each for each in namesakes if _first_line(each) <= line <= (each.end_lineno or line)]
    return max(around, key=_first_line, default=None)


def _first_line(function: _Function) -> int:
    return min(each.lineno for each in (function, *function.decorator_list))


@functools.lru_cache(maxsize=64)
def _functions(source: str) -> list[_Function]:
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, _Function)]
