"""Following lent values from the flow's parameters down the waiting frames, by the arguments of each awaited call.

A value is replaced only where the source says that it is the lent one, and it is. Where it was passed on and
cannot be followed, there is a warning.
"""

import ast
import functools
from collections.abc import Sequence
from types import CellType, FunctionType, MethodType
from typing import Any

from ..._compiler import scopes
from ..._compiler.frames import Frame, contents
from ..._compiler.holders import generators_in
from ..._compiler.lowered import Lowered
from ..._compiler.source import Definition
from ..._compiler.syntax import MANAGER, parameters
from ..._compiler.units import Unit, by_code
from ..._control.blocks import Block
from ..holdings import within
from ..lending import Lent, lending, source_of, units_of
from ..origins import awaited
from ..sharing.warning import warn_once
from .traces import Call, Defaults, Doubt, Pack, Scope, Trace, bind, flattened, names_in

_DEPTH = 3  # how far inside an argument a value is looked for


def follow(loan: lending, frames: Sequence[Frame]) -> list[dict[str, Any]]:
    """For each frame, what to store instead of some of its variables. Cells and partials are noted in `loan`."""
    found: list[dict[str, Any]] = [{} for _ in frames]
    if len(loan.names) == len(loan.values):  # each has an identity, and no two the same
        return found
    entrances = list(loan.units)
    arguments: dict[str, Trace] = {}
    expected: list[Unit] = []
    for index, frame in enumerate(frames):
        unit = frame.point.unit
        if unit in entrances:
            del entrances[: entrances.index(unit) + 1]
            arguments = bind(unit.definition, [], {name: name for name in loan.values})
        for name, cell in zip(unit.cells, frame.cells, strict=False):
            if name not in unit.free:
                loan.cells.pop(id(cell), None)  # it may have been assigned since an earlier dump
            elif id(cell) in loan.cells:
                arguments[name] = loan.cells[id(cell)][1]
        if not any(arguments.values()):
            arguments = {}
            continue
        scope, follower = Scope(frame, arguments), _Follower(loan, frame)
        found[index] = follower.variables(scope, arguments)
        arguments = {}
        if index + 1 < len(frames) and (call := _awaited_call(scope, frame)):
            following = frames[index + 1]
            passed = _passed(call, unit, following.point.unit, expected)
            expected = units_of(call.function) or expected
            if passed is not None:
                arguments = passed
                follower.lose(call.lost, list(following.variables().values()))
            elif following.point.unit not in entrances:
                follower.search(call, following)
    return found


def _awaited_call(scope: Scope, frame: Frame) -> Call | None:
    node = awaited(frame.point)
    trace = scope.call(node) if isinstance(node, ast.Call) else scope.trace(node)
    return flattened(trace) if isinstance(trace, Call) else None


def _passed(call: Call, caller: Lowered, callee: Lowered, expected: list[Unit]) -> dict[str, Trace] | None:
    """The traces of the callee's parameters, or None if the call is not known to be what entered it."""
    definition, function, args = callee.definition, call.function, call.args
    for index, each in enumerate(call.functions[: len(args)]):  # as in `reset(prompt, function, *args)`
        if function is not None and callee not in units_of(function) and callee in units_of(each):
            function, args = each, args[index + 1 :]
            break
    positional = [each.arg for each in (*definition.node.args.posonlyargs, *definition.node.args.args)]
    if function is None:
        is_bound = call.is_method and positional[:1] in (["self"], ["cls"])
        is_wrapped = call.name in caller.free and callee in expected
        certain = is_wrapped or call.name == definition.qualname.rpartition(".")[2]
    elif callee in units_of(function):
        is_bound = isinstance(function, MethodType)
        certain = by_code.get(id(getattr(function, "__code__", None))) is callee
    else:
        return None
    args = [call.receiver if call.is_method else None, *args] if is_bound else args
    fits = call.complete and len(args) == len([name for name in positional if name not in call.keywords])
    if not (certain or fits) and any(args):
        return None
    bound = bind(definition, args, call.keywords)
    # An object that was made around a lent value is no longer mere data, once it is passed on.
    return {name: Doubt([each]) if _is_opaque(each) else each for name, each in bound.items()}


def _is_opaque(trace: Trace) -> bool:
    return isinstance(trace, Call) and isinstance(trace.function, type) and trace.function is not functools.partial


class _Follower:
    def __init__(self, loan: lending, frame: Frame) -> None:
        self._loan = loan
        self._frame = frame

    def variables(self, scope: Scope, arguments: dict[str, Trace]) -> dict[str, Any]:
        frame, replaced = self._frame, {}
        for name, value in zip(frame.point.names, frame.values, strict=True):
            trace = scope.variable(name)
            if (name.startswith(MANAGER) and not isinstance(value, Block)) or any(generators_in([value])):
                self.lose(None if isinstance(trace, str) else trace, value)
            passed = name in arguments or name.startswith("$")
            if (new := self._replace(trace, value, passed)) is not value:
                replaced[name] = new
        for name, cell in zip(frame.point.unit.cells, frame.cells, strict=False):
            self._cell(scope.variable(name), cell, name in arguments)
        return replaced

    def _cell(self, trace: Trace, cell: CellType, passed: bool) -> None:
        if isinstance(trace, str):  # even if it is empty, because nothing reads it any more
            self._loan.cells[id(cell)] = cell, trace
        else:
            self._replace(Doubt([trace]) if isinstance(trace, Pack) else trace, contents(cell), passed)

    def _replace(self, trace: Trace, value: Any, passed: bool) -> Any:
        """What to store for a value. Data that the flow has put a lent value in is its own, unless it is `passed`."""
        if trace is None:
            return value
        if isinstance(trace, str):
            return Lent.named(trace) if value is self._loan.values[trace] else value
        if isinstance(trace, Pack) and type(value) in (tuple, list, dict):
            return self._pack(trace, value, passed)
        if isinstance(trace, Call) and trace.function is functools.partial and type(value) is functools.partial:
            self._partial(trace, value)
        elif not (isinstance(trace, Call) and self._closure(trace, value)) and (
            callable(value) or (passed and isinstance(trace, Doubt))
        ):
            self.lose(trace, value)
        return value

    def _pack(self, trace: Pack, value: Any, passed: bool) -> Any:
        signature = self._frame.point.unit.definition.node.args
        variables = self._frame.variables()
        gathered = any(each and variables.get(each.arg) is value for each in (signature.vararg, signature.kwarg))
        pairs = list(value.items() if type(value) is dict else enumerate(value))
        new = {key: self._replace(trace.items.get(key), each, passed) for key, each in pairs}
        if all(new[key] is each for key, each in pairs):
            return value
        if gathered:
            return new if type(value) is dict else tuple(new.values())
        if passed:
            self.lose(trace, value)
        return value

    def _partial(self, call: Call, made: Any) -> None:
        traces = call.args[1:]
        skipped = len(made.args) - len(traces) if call.complete else 0  # a partial of a partial is flattened
        traces = [*[None] * skipped, *traces, *[None] * len(made.args)]
        args = tuple(self._replace(trace, each, True) for trace, each in zip(traces, made.args, strict=False))
        keywords = {name: self._replace(call.keywords.get(name), each, True) for name, each in made.keywords.items()}
        function = self._replace(call.args[0] if call.args else None, made.func, True)
        self.lose(call.lost, made)
        self._loan.rebuilt[id(made)] = made, (type(made), (function,), (function, args, keywords, vars(made) or None))

    def _closure(self, call: Call, made: Any) -> bool:
        """Follow the arguments of a function into the closure that it has returned."""
        maker = source_of(call.function)
        if maker is None or not call.complete or not _is_inside(made, maker):
            return False
        arguments = bind(maker, call.args, call.keywords)
        for name, cell in zip(made.__code__.co_freevars, made.__closure__ or (), strict=True):
            trace = arguments.get(name)
            self._cell(trace if _is_fixed(maker, name) else Doubt([trace]), cell, True)
        return True

    def search(self, call: Call, following: Frame) -> None:
        """A plain function, such as `ask`, has put the arguments somewhere in the next frame."""
        held = list(following.variables().values())
        own = {id(each) for each in self._frame.variables().values()}
        inside = [(key, each) for key, each in within(held, _DEPTH) if callable(each)]
        for keyword, trace in [*((None, each) for each in call.args), *call.keywords.items()]:
            named = {id(each): each for key, each in inside if key == keyword and keyword}
            if isinstance(trace, str):
                self.lose(trace, held, depth=1)
            elif trace and len(named) == 1:
                self._replace(trace, named.popitem()[1], True)
            elif trace:
                alike = {id(each): each for _, each in inside if id(each) not in own and _could_make(trace, each)}
                if len(alike) == 1:
                    self._replace(trace, alike.popitem()[1], True)
                else:
                    self.lose(trace, [each for _, each in inside if id(each) not in self._loan.rebuilt])
        self.lose(Doubt([call.lost, call.receiver]), held)

    def lose(self, trace: Trace, holder: Any, depth: int = _DEPTH) -> None:
        """Warn if one of the traced values is going to be stored as it is."""
        for name in names_in(trace):
            value = self._loan.values[name]
            if id(value) not in self._loan.names and any(each is value for _, each in within(holder, depth)):
                warn_once(
                    self._frame.point,
                    name,
                    f"the value of the dependency `{name}` has gone where it cannot be followed, so after the page "
                    "it would still be this request's. Pass the parameter itself, never reassigned, as a plain "
                    "argument of the subflow or of functools.partial, or use it in a closure. To keep this "
                    "request's value on purpose, assign it to another variable and use that.",
                )


def _could_make(trace: Trace, value: Any) -> bool:
    if isinstance(trace, Call) and trace.function is functools.partial:
        named = trace.functions[0] if trace.functions else None
        return type(value) is functools.partial and named in (None, value.func)
    if isinstance(trace, Call) and (maker := source_of(trace.function)):
        return _is_inside(value, maker)
    return isinstance(trace, Defaults) and isinstance(value, FunctionType) and "<locals>" in value.__qualname__


def _is_inside(function: Any, outer: Definition) -> bool:
    inner = source_of(function)
    return bool(inner and inner.source is outer.source and inner.qualname.startswith(f"{outer.qualname}.<locals>."))


@functools.cache
def _is_fixed(definition: Definition, name: str) -> bool:
    """Whether it is a parameter that nothing inside the function assigns or hides."""
    own = [each for each in parameters(definition.node) if each.arg == name]
    others = (node for node in ast.walk(definition.node) if node not in own)
    return bool(own) and not any(scopes.binds(node) == name or _is_parameter(node, name) for node in others)


def _is_parameter(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.arg) and node.arg == name


def follow_closure(loan: lending, function: FunctionType) -> None:
    """For a closure of the flow's own that is stored without its continuation."""
    if loan.units and _is_inside(function, flow := loan.units[-1].definition):
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            if name in loan.values and contents(cell) is loan.values[name] and _is_fixed(flow, name):
                loan.cells[id(cell)] = cell, name
