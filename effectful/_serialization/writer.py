"""The pickler, and which reducer it uses for each type."""

import contextlib
import enum
import functools
import logging
import sys
from collections.abc import Callable, Iterable, Mapping, Set
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MappingProxyType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    TracebackType,
)
from typing import Any, ParamSpec, TypeAlias, TypeVar, TypeVarTuple

from .._compiler.frames import Frame, contents
from .._compiler.generators import AsyncGenerator, Generator, GeneratorFunction, Step
from .._compiler.support import UNSET
from .._control.continuations import Continuation
from .._control.dynamic import Dynamic, Scope
from .._control.guards import guard
from .._control.prompts import Abort, Prompt
from .._errors import SharedValueWarning
from . import blocks, references, v1, v2
from .constants import constants
from .following.arguments import follow, follow_closure
from .holdings import is_frozen
from .lending import Lent, lending
from .reduction import Reduced, Reduction, later
from .sharing import context_variables, transactions
from .sharing.counting import is_private
from .sharing.marking import marks_for
from .values import exceptions, frames, functions, generators, instances, iterators
from .values.pickler import Pickler

Reducer: TypeAlias = Callable[[Any], Any]
WriterReducer: TypeAlias = Callable[["Writer", Any], Any]

# Importable classes and built-in functions, by id, with how they are stored. Holding each keeps its id its own.
_named: dict[int, tuple[object, Any]] = {
    id(vars(each)[name]): (vars(each)[name], NotImplemented) for each in (v1, v2) for name in each.__all__
}


class Writer(Pickler):
    lent: Mapping[str, object] = MappingProxyType({})
    may_share = False  # whether something else may hold an object of the continuations met

    def meet(self, k: Continuation, frames: list[Frame]) -> None:
        """Before its values are stored, since the pickler's own references would be counted too."""
        self.may_share = self.may_share and bool(self.continuations)
        self.continuations.append(k)
        self.frames += frames
        blocks.refuse(k)
        self.may_share = self.may_share or k._watch is not None or not is_private(frames, k._marks, self.named)

    def named(self) -> Set[int]:
        return {*references.names, *references.container_names}

    def look_for_sharing(self) -> list[tuple[Any, ...]]:
        """Once the continuations have proved storable. It returns the marks to store."""
        try:
            context_variables.check(self.frames)
            transactions.check(self.frames, self.lent)
            return marks_for(self, self.lent) if self.may_share else []
        except SharedValueWarning:
            raise
        except Exception:  # it looks into objects of any kind, and advice is not worth failing a step for
            logging.getLogger("effectful").exception("could not look for shared values in %r", self.continuations[0])
            return []

    def reducer_override(self, obj: Any) -> Any:
        if (key := id(obj)) in references.names:
            return v1.resource, (references.names[key],)
        if key in _named:
            return _named[key][1]
        kind: type = type(obj)
        reduce, with_writer = _reducer_for(kind)
        if reduce is not None:
            return reduce(obj)
        return NotImplemented if with_writer is None else with_writer(self, obj)

    def as_global(self, obj: object) -> Reduced | None:
        """A reference to the object, if a waiting function's module has it as a global."""
        return references.as_global(obj, dict.fromkeys(f.point.unit.definition.source.module for f in self.frames))


class ContainerWriter(Writer):
    """For when a plain list or dict is registered by name. It has to look at every object, so it is slower."""

    def persistent_id(self, obj: Any) -> str | None:
        return references.container_names.get(id(obj))


class LendingWriter(Writer):
    substitutes = True

    def __init__(self, loan: lending) -> None:
        super().__init__()
        self.loan = loan
        self.lent = loan.values
        self._instead: dict[int, dict[str, Any]] = {}

    def meet(self, k: Continuation, frames: list[Frame]) -> None:
        super().meet(k, frames)
        self._instead.update(zip(map(id, frames), follow(self.loan, frames), strict=True))

    def instead(self, frame: Frame) -> dict[str, Any]:
        return self._instead[id(frame)]

    def named(self) -> Set[int]:
        return {*super().named(), *self.loan.names}

    def workings(self) -> Iterable[object]:
        return [self.shells, self._instead, self.loan.cells, self.loan.rebuilt]

    def keeps(self, original: CellType) -> bool:
        """The frame is what tells the next dump that the cell is lent."""
        return id(original) in self.loan.cells

    def reducer_override(self, obj: Any) -> Any:
        loan = self.loan
        if (name := obj.name if type(obj) is Lent else loan.names.get(id(obj))) is not None:
            loan.used.add(name)
            return v2.lent, (name,)
        if id(obj) in loan.rebuilt:
            return loan.rebuilt[id(obj)][1]
        if type(obj) is FunctionType and obj.__closure__ and not self.continuations:
            follow_closure(loan, obj)
        return super().reducer_override(obj)

    def contents(self, cell: CellType) -> Any:
        value, (_, name) = contents(cell), self.loan.cells.get(id(cell), (cell, ""))
        return Lent.named(name) if name and value is self.loan.values[name] else value


class LendingContainerWriter(LendingWriter):
    def persistent_id(self, obj: Any) -> str | tuple[str] | None:
        if type(obj) in references.CONTAINERS and (name := self.loan.names.get(id(obj))) is not None:
            self.loan.used.add(name)
            return (name,)
        return references.container_names.get(id(obj))


def lending_writer(loan: lending) -> Writer:
    containers = any(type(loan.values[name]) in references.CONTAINERS for name in loan.names.values())
    return (LendingContainerWriter if containers or references.container_names else LendingWriter)(loan)


def _sentinel(writer: Writer, obj: object) -> Any:
    """A bare `object()` has nothing but its identity, so it is worth looking for in every module."""
    return writer.as_global(obj) or references.as_global(obj, list(sys.modules)) or NotImplemented


def _frozen(reduce: Reducer, writer: Writer, obj: object) -> Any:
    kind: type = type(obj)
    waiting = [frame.point.unit.definition.source.module for frame in writer.frames]
    for module in (kind.__module__, *waiting) if waiting else ():
        if found := constants(kind, module).get(id(obj)):
            return v2.constant, (Reduction(reduce(obj)), *found[1:])
    return reduce(obj)


def _class(kind: type) -> Any:
    reduced = references.reduce_class(kind)
    if references.is_importable(kind):
        _named[id(kind)] = kind, reduced
    return reduced


def _built_in(function: Any) -> Any:
    reduced = functions.reduce_method(function)
    if function.__module__ and references.is_importable(function):
        _named[id(function)] = function, reduced
    return reduced


_EXACT: dict[type, Reducer] = {
    Reduction: tuple,
    GeneratorFunction: generators.reduce_generator_function,
    Step: iterators.refuse_running,
    contextlib._GeneratorContextManager: generators.reduce_manager,
    contextlib._AsyncGeneratorContextManager: generators.reduce_manager,
    BuiltinMethodType: _built_in,
    **dict.fromkeys((MethodType, MethodWrapperType), functions.reduce_method),
    **dict.fromkeys((TypeVar, ParamSpec, TypeVarTuple), references.reduce_type_variable),
    super: lambda proxy: (super, (proxy.__thisclass__, proxy.__self__)),
    TracebackType: lambda traceback: (v1.same, (None,)),
    type(UNSET): lambda unset: (v1.unset, ()),
    Scope: lambda scope: later(v1.scope, (), v1.mark, scope._mark),
    guard: lambda g: later(v1.guard, (), v1.callbacks, (g._enter, g._resume, g._suspend, g._success, g._failure)),
    Abort: lambda abort: (v1.abort, (abort.prompt, abort.value, abort.skip)),
}
_WITH_WRITER: dict[type, WriterReducer] = {
    FunctionType: functions.reduce_function,
    **dict.fromkeys((Generator, AsyncGenerator), generators.reduce_generator),
    CellType: functions.reduce_cell,
    object: _sentinel,
    Continuation: lambda writer, k: later(v1.continuation, (), v1.restore, frames.layout(writer, k)),
    Prompt: lambda writer, p: (p.name is None and writer.as_global(p)) or (v1.prompt, (p._key,)),
    Dynamic: lambda writer, variable: writer.as_global(variable) or (v1.dynamic, (variable.name, variable._default)),
}
_FAMILIES: dict[type, Reducer] = {
    type: _class,
    ModuleType: references.reduce_module,
    enum.Enum: references.reduce_member,
    BaseException: exceptions.reduce_error,
}


@functools.lru_cache(maxsize=2048)
def _reducer_for(kind: type) -> tuple[Reducer | None, WriterReducer | None]:
    """At most one of the two. With neither, the type is left to pickle."""
    if kind in _EXACT or kind in _WITH_WRITER:
        return _EXACT.get(kind), _WITH_WRITER.get(kind)
    reduce = next((reduce for base, reduce in _FAMILIES.items() if issubclass(kind, base)), None)
    reduce = reduce or iterators.reducer_for(kind) or instances.reducer_for(kind)
    if reduce is not None and is_frozen(kind) and not issubclass(kind, BaseException):
        return None, functools.partial(_frozen, reduce)
    return reduce, None
