"""What some code may do to the objects at hand, worked out by reading it with their real values and running nothing.

Order and conditions are ignored. An expression stands for all the objects that it may give, and calls are read
too, as far as they are the application's own.
"""

import ast
import functools
from collections.abc import Iterable, Set
from contextvars import ContextVar
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any, TypeAlias

from ..._compiler.frames import contents
from ..._compiler.syntax import children, parameters
from ..lending import source_of
from ..reduction import ATOMS
from .holdings import MUTABLE, attribute, is_instance, items_of

Objects: TypeAlias = list[Any]
Variables: TypeAlias = dict[str, Objects]

_CHANGING = frozenset(
    {"add", "append", "appendleft", "clear", "discard", "extend", "extendleft", "insert", "move_to_end", "pop"}
    | {"popitem", "popleft", "remove", "reverse", "rotate", "setdefault", "sort", "subtract", "update"}
    | {"difference_update", "intersection_update", "symmetric_difference_update"}
    | {"acquire", "release", "put", "put_nowait", "get_nowait", "set"}
)
_SEARCHING = frozenset({"count", "get", "index", "remove"})
_DEPTH = 4
_MOST_CALLS = 500
_MOST = 200  # objects that one expression stands for


class Uses:
    def __init__(self, modules: Set[str]) -> None:
        self.changed: set[int] = set()  # these three hold ids
        self.compared: set[int] = set()  # with `==`, or as a key
        self.identified: set[int] = set()  # with `is`
        self.called: Objects = []  # the functions of libraries, and the methods of context variables
        self._modules = modules
        self._depth = 0
        self._calls: dict[tuple[int, ...], tuple[Objects, Objects]] = {}

    def read(self, code: Iterable[ast.AST], variables: Variables, namespace: dict[str, Any]) -> Objects:
        """Returns what the code may return."""
        reader = _Reader(self, variables, namespace)
        for node in code:
            reader.value(node)
        return reader.returned

    def call(self, function: Any, args: list[Objects], keywords: Variables) -> Objects:
        kind = type(function)
        if kind is functools.partial:
            given = {name: [each] for name, each in function.keywords.items()}
            return self.call(function.func, [*([each] for each in function.args), *args], given | keywords)
        if kind is MethodType or kind is BuiltinMethodType:
            owner, name = function.__self__, getattr(function, "__name__", "")
            if type(owner) is ContextVar:
                self.called.append(function)
            elif kind is MethodType and self._is_readable(function.__func__):
                return self.call(function.__func__, [[owner], *args], keywords)
            elif name in _CHANGING:
                self.changed.add(id(owner))
            if name in _SEARCHING and args:
                self.compared.update(map(id, args[0]))
            return _items([owner])
        if function is setattr or function is delattr:
            self.changed.update(id(each) for objects in args[:1] for each in objects)
        elif self._is_readable(function):
            return self._enter(function, args, keywords)
        elif is_instance(function) and (method := attribute(function, "__call__")):
            return self.call(method, args, keywords)
        self.called.append(function)
        return [_items(objects) for objects in args[:1]]  # as `sorted` and `enumerate` do

    def _is_readable(self, function: Any) -> bool:
        return type(function) is FunctionType and function.__module__ in self._modules

    def _enter(self, function: FunctionType, args: list[Objects], keywords: Variables) -> Objects:
        given = [function, *(each for objects in (*args, *keywords.values()) for each in objects)]
        key = tuple(map(id, given))
        if key not in self._calls and self._depth < _DEPTH and len(self._calls) < _MOST_CALLS:
            self._calls[key] = given, []
            function = getattr(function, "__wrapped__", function)
            if definition := source_of(function):
                cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
                names = [each.arg for each in parameters(definition.node)]
                variables: Variables = {name: [] for name in (*names, *function.__code__.co_varnames)}
                variables |= {name: [contents(cell)] for name, cell in cells}
                variables |= dict(zip(names, args, strict=False)) | keywords
                body: Any = definition.node.body
                body = body if type(body) is list else [ast.Return(body)]
                self._depth += 1
                result = self.read(body, variables, function.__globals__)
                self._depth -= 1
                self._calls[key] = given, result
        return self._calls.get(key, ([], []))[1]


def _items(containers: Objects) -> Objects:
    return [each for container in containers for _, each in items_of(container) if type(each) not in ATOMS][:_MOST]


class _Reader:
    def __init__(self, uses: Uses, variables: Variables, namespace: dict[str, Any]) -> None:
        self.returned: Objects = []
        self._uses = uses
        self._variables = dict(variables)
        self._namespace = namespace

    def value(self, node: ast.AST | None) -> Objects:
        uses = self._uses
        match node:
            case None | ast.Constant():
                return []
            case ast.Name(name) if name in self._variables:
                return self._variables[name]
            case ast.Name(name):
                return [self._namespace.get(name, {"setattr": setattr, "delattr": delattr}.get(name))]
            case ast.Attribute(owner, name):
                return [attribute(each, name) for each in self.value(owner) if type(each) not in ATOMS]
            case ast.Subscript(owner, key):
                uses.compared.update(map(id, self.value(key)))
                containers = self.value(owner)
                if isinstance(key, ast.Constant) and all(type(each) is dict for each in containers):
                    return [each.get(key.value) for each in containers]
                return containers if isinstance(key, ast.Slice) else _items(containers)
            case ast.Call(function, args, keywords):
                functions = self.value(function)
                given = [self.value(each) for each in args]
                named = {each.arg or "": self.value(each.value) for each in keywords}
                return [result for each in functions for result in uses.call(each, given, named)][:_MOST]
            case ast.Compare(left, operators, others):
                sides = [self.value(each) for each in (left, *others)]
                if not any(isinstance(each, ast.Constant) for each in (left, *others)):
                    table = uses.identified if isinstance(operators[0], ast.Is | ast.IsNot) else uses.compared
                    sides += [_items(sides[-1])] if isinstance(operators[0], ast.In | ast.NotIn) else []
                    table.update(id(each) for side in sides for each in side)
                return []
            case ast.Match(subject, cases):
                uses.compared.update(map(id, self.value(subject)))
                return self._all(cases)
            case ast.Tuple(items) | ast.List(items) | ast.Set(items):
                return [self._all(items)]
            case ast.Return(value):
                self.returned += self.value(value)
                return []
        return self._statement(node)

    def _statement(self, node: ast.AST) -> Objects:
        objects: Objects = []
        match node:
            case ast.Assign(targets) | ast.Delete(targets):
                objects = self.value(getattr(node, "value", None))
                for target in targets:
                    self._assign(target, objects)
            case ast.AnnAssign(target, _, value) | ast.NamedExpr(target, value):
                self._assign(target, objects := self.value(value))
            case ast.AugAssign(target, _, value):
                self.value(value)
                self._uses.changed.update(id(each) for each in self.value(target) if issubclass(type(each), MUTABLE))
                self._assign(target, [])
            case ast.For(target, items) | ast.AsyncFor(target, items) | ast.comprehension(target, items):
                self._assign(target, _items(self.value(items)))
                self._all(each for each in children(node) if each is not target and each is not items)
            case ast.ListComp() | ast.SetComp() | ast.GeneratorExp():
                self._all(node.generators)
                return [self.value(node.elt)]
            case ast.withitem(manager):
                for each in self.value(manager):
                    for name in ("__enter__", "__aenter__"):
                        self._uses.call(attribute(each, name), [], {})
            case _:
                objects = self._all(children(node))
        return objects if isinstance(node, ast.Await | ast.BoolOp | ast.IfExp | ast.NamedExpr | ast.Starred) else []

    def _all(self, nodes: Iterable[ast.AST]) -> Objects:
        return [each for node in nodes for each in self.value(node)][:_MOST]

    def _assign(self, target: ast.expr, objects: Objects) -> None:
        match target:
            case ast.Name(name):
                self._variables[name] = [*self._variables.get(name, ()), *objects][:_MOST]
            case ast.Attribute(owner) | ast.Subscript(owner):
                self._uses.changed.update(map(id, self.value(owner)))
            case ast.Tuple(targets) | ast.List(targets):
                for each in targets:
                    self._assign(each, [*objects, *_items(objects)])
