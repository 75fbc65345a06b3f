"""Functions that cannot be imported, the cells that they share, and bound methods."""

import functools
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
    WrapperDescriptorType,
)
from typing import Any

from ..._compiler.comprehensions import original_name
from ..._compiler.identity import digest
from ..._compiler.source import Definition, NoSource, definition_of
from ..._compiler.support import UNSET
from ..._compiler.syntax import SUPPORT, parameters
from ..._compiler.units import by_code, unit_of
from ..._errors import StaleContinuation
from ..edits.addresses import address_of, definition_at
from ..reduction import Reduced, Refused, later, same
from ..references import is_importable, reduce_importable
from .pickler import Pickler

_OWN_METHODS = (list, dict, set)  # as in `items.append(await ...)`. They have no base to take a method from

_definitions: dict[str, Definition] = {}


def reduce_function(writer: Pickler, original: FunctionType) -> Any:
    if is_importable(original):
        return reduce_importable(original)
    code = original.__code__
    unit = by_code.get(id(code))
    try:
        definition = unit.definition if unit else definition_of(code, original.__globals__)
    except NoSource:
        raise Refused(
            f"The function {original.__qualname__} has no source file to find it in again, or that file has changed "
            "since it was imported. Define it in a module, and restart after an edit."
        ) from None
    cells = {
        original_name(name): each
        for name, each in zip(code.co_freevars, original.__closure__ or (), strict=True)
        if name != SUPPORT
    }
    attributes = dict(vars(original))
    for name in ("__defaults__", "__kwdefaults__"):
        if getattr(original, name):
            attributes[name] = getattr(original, name)
    if original.__name__ != code.co_name or "__wrapped__" in attributes:
        attributes |= {name: getattr(original, name) for name in ("__module__", "__name__", "__qualname__", "__doc__")}
    shells = {name: writer.shell(each) for name, each in cells.items()}
    args = address_of(definition), definition.first_line, _signature(definition), unit is not None, shells
    filling = [(shells[name], writer.contents(each)) for name, each in cells.items()]
    return later(function, args, furnish, (filling, attributes)) if filling or attributes else (function, args)


@functools.cache
def _signature(definition: Definition) -> bytes:
    """A digest of what callers and stored defaults rely on."""
    args = definition.node.args
    optional = [default is not None for default in args.kw_defaults]
    names = [a.arg for a in parameters(definition.node)]
    return digest(type(definition.node).__name__, names, len(args.defaults), optional)


def function(address: str, line: int, signature: bytes, compiled: bool, cells: dict[str, CellType]) -> FunctionType:
    definition = _definitions.get(address)
    if definition is None or not definition.source.is_current():
        definition = _definitions[address] = definition_at(address, line)

    def stale(reason: str) -> StaleContinuation:
        return StaleContinuation(f"the stored function {reason}", function=definition.qualname, line=line)

    if _signature(definition) != signature:
        raise stale("is called differently now")
    try:
        code = definition.code
    except NoSource:
        raise stale("is unreachable code now") from None
    for name in code.co_freevars:
        if name not in cells:
            raise stale(f"now needs the variable `{name}`, which was not stored")
    namespace = definition.source.namespace
    if compiled:
        unit = unit_of(definition)
        return FunctionType(unit.code, namespace, None, None, unit.closure(cells))
    return FunctionType(code, namespace, None, None, tuple(cells[name] for name in code.co_freevars))


def furnish(target: FunctionType, state: tuple[Any, ...]) -> None:
    cells, attributes = state
    for each, value in cells:
        fill(each, (value,))
    for name, value in attributes.items():
        setattr(target, name, value)


def reduce_cell(writer: Pickler, original: CellType) -> Reduced:
    return later(same, (writer.shell(original),), fill, (writer.contents(original),))


def fill(target: CellType, state: tuple[Any]) -> None:
    if state[0] is not UNSET:
        target.cell_contents = state[0]


def reduce_method(bound: Any) -> Any:
    """Pickle asks the object for the method's name, which finds another one after `super().save`, or none."""
    owner, name = bound.__self__, getattr(bound, "__name__", "")
    if owner is None or isinstance(owner, ModuleType):
        return NotImplemented
    if type(owner) in _OWN_METHODS and type(bound) is BuiltinMethodType and not name.startswith("_"):
        return NotImplemented
    found = [vars(base)[name] for base in type(owner).__mro__ if name in vars(base)]
    if type(bound) is MethodType:
        usual = getattr(owner, name, None) == bound if isinstance(owner, type) else found[:1] == [bound.__func__]
        shadowed = not isinstance(owner, type) and name in getattr(owner, "__dict__", ())
        return NotImplemented if usual and not shadowed else (method, (bound.__func__, owner))
    for each in found[1:]:
        if isinstance(each, MethodDescriptorType | WrapperDescriptorType) and each.__get__(owner) == bound:
            return method, (each, owner)
    return NotImplemented


def method(unbound: Any, owner: Any) -> Any:
    if isinstance(unbound, MethodDescriptorType | WrapperDescriptorType):
        return unbound.__get__(owner)
    return MethodType(unbound, owner)
