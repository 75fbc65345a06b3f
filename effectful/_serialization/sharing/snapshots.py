"""The state of one object, to see later whether it has changed. Its parts have snapshots of their own."""

import collections
import functools
import itertools
import operator
from collections.abc import Callable, ItemsView, KeysView, ValuesView
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MappingProxyType,
    MethodType,
    SimpleNamespace,
    TracebackType,
)
from typing import Any, NamedTuple

from ..._compiler.frames import contents
from ..._compiler.support import UNSET
from ..holdings import is_frozen
from ..reduction import is_scalar
from ..values import classes, iterators
from ..values.instances import values_of
from ..values.pickler import Pickler
from . import databases
from .kinds import by_class, cached_properties, is_library_class, is_own_class

_FIXED = (tuple, frozenset, FunctionType, MethodType, BuiltinMethodType, functools.partial, TracebackType)
_VIEWS = (KeysView, ValuesView, ItemsView, MappingProxyType)
_CONTAINERS: tuple[Any, ...] = (list, collections.OrderedDict, dict, set, collections.deque)
_NO_ITEMS: list[Any] = []
_NO_ATTRIBUTES: dict[str, Any] = {}


@by_class
def is_changeable(kind: type) -> bool:
    return not (issubclass(kind, (*_FIXED, *_VIEWS)) or is_own_class(kind) or is_frozen(kind))


class _Readers(NamedTuple):
    items: Callable[[Any], list[Any]] | None
    attributes: Callable[[Any], dict[str, Any]] | None


class Snapshot:
    __slots__ = ("_attributes", "_items", "_read", "_value")

    def __init__(self, value: Any) -> None:
        self._value = value
        self._read = items, attributes = _readers(type(value))
        self._items = items(value) if items else _NO_ITEMS
        self._attributes = attributes(value) if attributes else _NO_ATTRIBUTES

    def has_changed(self) -> bool:
        value, (items, attributes) = self._value, self._read
        if items and not _are_same_items(value, self._items, items(value)):
            return not databases.is_saved(value)
        if attributes and not _are_same_attributes(value, self._attributes, attributes(value)):
            return not databases.is_saved(value)
        return False


def _are_same_items(value: Any, before: list[Any], now: list[Any]) -> bool:
    if len(now) > len(before) and isinstance(value, collections.defaultdict):  # reading one adds to it
        added = now[len(before) + 1 :: 2]
        now = now[: len(before)] if all(_is_default(each, value.default_factory) for each in added) else now
    return len(before) == len(now) and (all(map(operator.is_, before, now)) or all(map(_is_same, before, now)))


def _are_same_attributes(value: Any, before: dict[str, Any], now: dict[str, Any]) -> bool:
    if before.keys() == now.keys() and all(map(operator.is_, before.values(), map(now.get, before))):
        return True
    names = (before.keys() | now) - cached_properties(type(value))
    differing = [name for name in names if not _is_same(before.get(name, UNSET), now.get(name, UNSET))]
    if is_library_class(type(value)):  # it may fill a private attribute when that is first read
        return all(name.startswith("_") and before.get(name) is None for name in differing)
    return not differing


def _is_same(before: Any, now: Any) -> bool:
    return before is now or (type(before) is type(now) and is_scalar(now) and before == now)


def _is_default(value: Any, factory: Any) -> bool:
    if isinstance(value, collections.defaultdict):
        return all(_is_default(each, value.default_factory) for each in value.values())
    return factory is not None and _pickled(value) == _pickled(factory())


@by_class
def _readers(kind: type) -> _Readers:
    """A class that has state which cannot be read, or that says itself what its state is, is read by pickling."""
    items, is_row = _items_reader(kind), databases.is_row_class(kind)
    is_plain = classes.is_written_in_python(kind) and not classes.own_pickling(kind)
    if not (items or is_row or is_plain or issubclass(kind, BaseException | SimpleNamespace)):
        return _Readers(lambda value: [_pickled(value)], None)
    if items and is_library_class(kind):  # such as a session that notes when it is read
        return _Readers(items, None)
    if is_row:
        return _Readers(items, lambda row: vars(row) | databases.changes_of(row))
    if classes.is_model(kind):
        return _Readers(items, _attributes_of_model)
    if classes.slots(kind):
        return _Readers(items, lambda value: dict(values_of(value)))
    return _Readers(items, (lambda value: vars(value).copy()) if kind.__dictoffset__ else None)


def _items_reader(kind: type) -> Callable[[Any], list[Any]] | None:
    base = next((base for base in _CONTAINERS if issubclass(kind, base)), None)
    if base is None:
        return (lambda cell: [contents(cell)]) if kind is CellType else None
    if issubclass(base, dict):
        return lambda value: [*itertools.chain.from_iterable(base.items(value))]
    if base is set:
        return lambda value: sorted(set.__iter__(value), key=id)
    return list.copy if base is list else lambda value: [*base.__iter__(value)]


def _attributes_of_model(model: Any) -> dict[str, Any]:
    return {**vars(model), **(model.__pydantic_private__ or {}), **(model.__pydantic_extra__ or {})}


class _StateWriter(Pickler):
    def reducer_override(self, obj: Any) -> Any:
        kind: type = type(obj)
        if (kind is FunctionType and "<" in obj.__qualname__) or is_own_class(kind):
            return int, (id(obj),)
        reduce = iterators.reducer_for(kind)
        return NotImplemented if reduce is None else reduce(obj)


def _pickled(value: Any) -> bytes | None:
    writer = _StateWriter()
    try:
        writer.dump(value)
    except Exception:  # it holds a resource, which was stored by name
        return None
    return b"".join(writer.chunks)
