"""Traces: how an expression is made of lent values, as far as the source says. None is an expression without any."""

import ast
import builtins
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ..._compiler.frames import Frame
from ..._compiler.source import Definition
from ..._compiler.syntax import parameters
from ..holdings import attribute
from ..origins import origins, place_of, start


@dataclass
class Pack:
    """A tuple or dict, such as `*args`, by index or key."""

    items: dict[Any, "Trace"]


@dataclass
class Call:
    function: Any  # None if it cannot be found without running the code
    name: str  # the last word of the callee
    receiver: "Trace"  # of the object whose method it is, or of the callee itself
    args: list["Trace"]  # as far as their positions are known
    keywords: dict[str, "Trace"]
    is_method: bool = False
    complete: bool = True  # nothing of an unknown size was unpacked
    lost: "Trace" = None  # what came after that
    functions: list[Any] = field(default_factory=list)  # what each of `args` names, in case it is the one called


@dataclass
class Defaults:
    """A local function, by the names of its parameters."""

    items: dict[str, "Trace"]


@dataclass
class Doubt:
    """It may be one of these, or hold it."""

    among: list["Trace"]


Trace: TypeAlias = str | Pack | Call | Defaults | Doubt | None
"""A string is the lent value of that name itself."""


def parts(trace: Trace) -> list[Trace]:
    match trace:
        case Pack() | Defaults():
            return list(trace.items.values())
        case Call():
            return [trace.receiver, *trace.args, *trace.keywords.values(), trace.lost]
        case Doubt():
            return trace.among
    return []


def names_in(trace: Trace) -> Iterator[str]:
    if isinstance(trace, str):
        yield trace
    for part in parts(trace):
        yield from names_in(part)


def _doubt(*among: Trace) -> Trace:
    return Doubt(list(among)) if any(among) else None


class Scope:
    """A waiting frame, with the traces of what it was called with."""

    def __init__(self, frame: Frame, arguments: dict[str, Trace]) -> None:
        self._point = frame.point
        self._unit = frame.point.unit
        self._arguments = arguments
        self._frame = frame

    def variable(self, name: str, at: tuple[int, int] | None = None, depth: int = 8) -> Trace:
        """A value that is assigned to another variable is the flow's own from then on."""
        if name.startswith("$"):
            return self.trace(self._point.site.origin(name), depth - 1)
        if name not in self._unit.locals:
            return self._arguments.get(name)
        argument, assigned = origins(self._unit, name, at or place_of(self._point))
        traces = [self.trace(each, depth - 1) for each in assigned]
        traces = [None if isinstance(each, str) else each for each in traces]
        traces += [self._arguments.get(name)] if argument else []
        return traces[0] if len(traces) == 1 else _doubt(*traces)

    def trace(self, node: ast.AST | None, depth: int = 8) -> Trace:
        found: Trace = None
        match node if depth > 0 else None:
            case ast.Name(name) as variable:
                return self.variable(name, start(variable), depth)
            case ast.Await(value):
                return self.trace(value, depth)
            case ast.IfExp(_, yes, no):
                return _doubt(self.trace(yes, depth), self.trace(no, depth))
            case ast.Call() as call:
                found = self.call(call, depth)
            case ast.Attribute(value) if not isinstance(owner := self.trace(value, depth), str):
                return _doubt(owner)
            case ast.Tuple(items) | ast.List(items):
                args, complete, lost = self._positional(items, depth)
                found = Pack(dict(enumerate(args))) if complete else _doubt(*args, lost)
            case ast.Dict(keys, values):
                traces = [self.trace(value, depth) for value in values]
                known = [key.value for key in keys if isinstance(key, ast.Constant)]
                found = Pack(dict(zip(known, traces, strict=True))) if len(known) == len(keys) else _doubt(*traces)
            case ast.Lambda(signature) | ast.FunctionDef(_, signature) | ast.AsyncFunctionDef(_, signature):
                positional = zip((signature.posonlyargs + signature.args)[::-1], signature.defaults[::-1], strict=False)
                pairs = *positional, *zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
                found = Defaults({each.arg: self.trace(default, depth) for each, default in pairs})
        return found if any(parts(found)) else None

    def call(self, node: ast.Call, depth: int = 8) -> Call:
        callee = _written(self._frame, node.func)
        args, complete, lost = self._positional(node.args, depth)
        keywords: dict[str, Trace] = {}
        for keyword in node.keywords:
            trace = self.trace(keyword.value, depth)
            if keyword.arg:
                keywords[keyword.arg] = trace
            elif isinstance(trace, Pack):
                keywords |= trace.items
            elif not isinstance(trace, str):
                lost = _doubt(lost, trace)
        is_method = isinstance(callee, ast.Attribute)
        receiver = self.trace(callee.value if isinstance(callee, ast.Attribute) else callee, depth)
        name = getattr(callee, "attr", None) or getattr(callee, "id", "")
        functions = [named(self._frame, each) for each in node.args]
        return Call(named(self._frame, callee), name, receiver, args, keywords, is_method, complete, lost, functions)

    def _positional(self, nodes: list[ast.expr], depth: int) -> tuple[list[Trace], bool, Trace]:
        args: list[Trace] = []
        for index, node in enumerate(nodes):
            if not isinstance(node, ast.Starred):
                args.append(self.trace(node, depth))
            elif isinstance(pack := self.trace(node.value, depth), Pack):
                args += pack.items.values()
            else:
                later = (self.trace(getattr(each, "value", each), depth) for each in nodes[index + 1 :])
                return args, False, _doubt(None if isinstance(pack, str) else pack, *later)
        return args, True, None


def _written(frame: Frame, node: ast.expr) -> ast.expr:
    """What the user wrote, where the compiler has put a temporary."""
    return (isinstance(node, ast.Name) and frame.point.site.origin(node.id)) or node


def named(frame: Frame, node: ast.expr) -> Any:
    """What a dotted name stands for, if that can be seen without running anything."""
    unit = frame.point.unit
    match _written(frame, node):
        case ast.Name(name) if name in unit.locals or name in unit.free:
            return frame.variables().get(name)
        case ast.Name(name):
            return unit.definition.source.namespace.get(name, vars(builtins).get(name))
        case ast.Attribute(value, name) if (owner := named(frame, value)) is not None:
            return attribute(owner, name)
    return None


def flattened(call: Call) -> Call:
    """The call that a call of a `partial` comes to."""
    inner = call.receiver
    if isinstance(inner, Call) and inner.function is functools.partial and inner.args and not call.is_method:
        args = inner.args[1:] + (call.args if inner.complete else [])
        lost = _doubt(inner.lost, call.lost, *(() if inner.complete else call.args))
        complete = inner.complete and call.complete
        return Call(inner.functions[0], "", None, args, inner.keywords | call.keywords, False, complete, lost)
    if isinstance(function := call.function, functools.partial):
        args = [*(None for _ in function.args), *call.args]
        return Call(function.func, "", None, args, call.keywords, False, call.complete, call.lost)
    return call


def bind(definition: Definition, args: list[Trace], keywords: dict[str, Trace]) -> dict[str, Trace]:
    """The trace of each parameter."""
    signature = definition.node.args
    positional = [each.arg for each in (*signature.posonlyargs, *signature.args)]
    keyed = {each.arg for each in parameters(definition.node)} - {each.arg for each in signature.posonlyargs}
    keyed -= {each.arg for each in (signature.vararg, signature.kwarg) if each}
    bound = dict(zip(positional, args, strict=False)) | {name: keywords[name] for name in keyed & keywords.keys()}
    if signature.vararg:
        bound[signature.vararg.arg] = Pack(dict(enumerate(args[len(positional) :])))
    if signature.kwarg:
        bound[signature.kwarg.arg] = Pack({name: keywords[name] for name in keywords.keys() - keyed})
    return bound
