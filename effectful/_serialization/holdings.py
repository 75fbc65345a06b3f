"""What an object holds, read without running any of its code."""

import collections
import dataclasses
import enum
import functools
import inspect
from collections.abc import Iterable, Iterator
from types import (
    BuiltinMethodType,
    FunctionType,
    MemberDescriptorType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

from .._compiler.frames import contents
from .._compiler.generators import Resumable, held_by
from .._control.blocks import Block
from .._control.continuations import Continuation
from .._control.dynamic import Dynamic
from .._control.prompts import Prompt
from .reduction import Reduction, is_scalar
from .values import classes
from .values.instances import values_of

SEQUENCES = (list, tuple, set, frozenset, collections.deque)
_OPAQUE = (type, ModuleType, enum.Enum, BaseException, Reduction, Block, Continuation, Dynamic, Prompt)


def is_instance(value: object) -> bool:
    """Whether it is an object that is made of its attributes."""
    kind: Any = type(value)
    return _has_attributes(kind) and not is_scalar(value)


@functools.lru_cache(maxsize=1024)
def _has_attributes(kind: type) -> bool:
    hides_them = kind.__dictoffset__ and not any("__dict__" in vars(base) for base in kind.__mro__)
    if issubclass(kind, _OPAQUE) or kind is object or hides_them or type(kind.__module__) is not str:
        return False
    return kind is SimpleNamespace or classes.is_written_in_python(kind)


def items_of(value: Any) -> Iterable[tuple[Any, Any]]:
    """Of a built-in container, by key or index."""
    kind = type(value)
    if issubclass(kind, dict):
        return list(dict.items(value))
    base: Any = next((base for base in SEQUENCES if issubclass(kind, base) and not issubclass(kind, Reduction)), None)
    return enumerate(list(base.__iter__(value))) if base else ()


def parts_of(value: Any) -> Iterable[tuple[Any, Any]]:
    """Each with its key, index or attribute."""
    kind = type(value)
    if kind is functools.partial:
        return [*enumerate((value.func, *value.args)), *value.keywords.items()]
    if kind is MethodType or kind is BuiltinMethodType:
        return [("__self__", value.__self__)]
    if kind is FunctionType:
        held = *map(contents, value.__closure__ or ()), *(value.__defaults__ or ())
        return [*enumerate(held), *(value.__kwdefaults__ or {}).items()]
    if issubclass(kind, Resumable):
        return list(enumerate(held_by(value._state())))
    if is_instance(value):
        return list(values_of(value).items())
    return [*items_of(value), *((None, key) for key in dict.keys(value))] if issubclass(kind, dict) else items_of(value)


def within(value: Any, depth: int, key: Any = None) -> Iterator[tuple[Any, Any]]:
    """The value and what it holds, each with its key."""
    yield key, value
    for inner, each in parts_of(value) if depth else ():
        yield from within(each, depth - 1, inner)


def attribute(owner: Any, name: str) -> Any:
    """None if it has no such attribute. A method comes bound, and a property as the method that reads it."""
    found = inspect.getattr_static(owner, name, None)
    kind = type(found)
    if kind is staticmethod or kind is classmethod:
        return found.__get__(None, owner if issubclass(type(owner), type) else type(owner))
    if found is None or found is not inspect.getattr_static(type(owner), name, None):
        return found
    if kind is property:
        return found.fget and MethodType(found.fget, owner)
    if kind in (FunctionType, MethodDescriptorType, MemberDescriptorType):
        try:
            return found.__get__(owner)
        except AttributeError:
            return None
    return found


def is_frozen(kind: Any) -> bool:
    """Whether its instances are values: they cannot be changed, and a copy equals the original."""
    if kind.__eq__ is object.__eq__:
        return False
    if classes.is_model(kind):
        return bool(kind.model_config.get("frozen"))
    if dataclasses.is_dataclass(kind):
        return bool(vars(kind).get("__dataclass_params__", None) and vars(kind)["__dataclass_params__"].frozen)
    is_record = issubclass(kind, tuple) and hasattr(kind, "_fields")
    return is_record or getattr(kind.__setattr__, "__name__", "") == "_frozen_setattrs"
