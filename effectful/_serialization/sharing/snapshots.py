"""The state of one object, to see later whether it has changed. Its parts have snapshots of their own."""

import collections
import functools
import operator
from collections.abc import Callable, ItemsView, Iterable, KeysView, ValuesView
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MappingProxyType,
    MethodType,
    SimpleNamespace,
    TracebackType,
)
from typing import Any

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


@by_class
def is_changeable(kind: type) -> bool:
    return not (issubclass(kind, (*_FIXED, *_VIEWS)) or is_own_class(kind) or is_frozen(kind))


class Snapshot:
    __slots__ = ("_attributes", "_items", "value")

    def __init__(self, value: Any) -> None:
        self.value = value
        self._items = _items(value)
        self._attributes = _attributes(value)

    def has_changed(self) -> bool:
        value = self.value
        if self._has_same_items() and self._has_same_attributes():
            return False
        return not databases.is_saved(value)

    def _has_same_items(self) -> bool:
        value, before, now = self.value, self._items, _items(self.value)
        if isinstance(value, collections.defaultdict) and len(now) > len(before):  # reading one adds to it
            added = now[len(before) + 1 :: 2]
            now = now[: len(before)] if all(_is_default(each, value.default_factory) for each in added) else now
        return len(before) == len(now) and (all(map(operator.is_, before, now)) or all(map(_is_same, before, now)))

    def _has_same_attributes(self) -> bool:
        before, now = self._attributes, _attributes(self.value)
        differing = (
            name for name in before.keys() | now if not _is_same(before.get(name, UNSET), now.get(name, UNSET))
        )
        if is_library_class(type(self.value)):  # it may fill a private attribute when that is first read
            return all(name.startswith("_") and before.get(name) is None for name in differing)
        return next(differing, None) is None


def _is_same(before: Any, now: Any) -> bool:
    return before is now or (type(before) is type(now) and is_scalar(now) and before == now)


def _is_default(value: Any, factory: Any) -> bool:
    if isinstance(value, collections.defaultdict):
        return all(_is_default(each, value.default_factory) for each in value.values())
    return factory is not None and _pickled(value) == _pickled(factory())


def _items(value: Any) -> list[Any]:
    return list(_reader(type(value))(value))


@by_class
def _reader(kind: type) -> Callable[[Any], Iterable[Any]]:
    base = next((base for base in _CONTAINERS if issubclass(kind, base)), None)
    if base is not None and issubclass(base, dict):
        return lambda value: (each for pair in base.items(value) for each in pair)
    if base is set:
        return lambda value: sorted(set.__iter__(value), key=id)
    if base is not None:
        return base.__iter__  # type: ignore[no-any-return]
    if kind is CellType:
        return lambda cell: [contents(cell)]
    return (lambda _: ()) if _is_made_of_attributes(kind) else lambda value: [_pickled(value)]


@by_class
def _is_made_of_attributes(kind: type) -> bool:
    """Otherwise it has state that cannot be read, or says itself what its state is."""
    if classes.is_written_in_python(kind) and not classes.own_pickling(kind):
        return True
    return databases.is_row_class(kind) or issubclass(kind, (*_CONTAINERS, BaseException, SimpleNamespace))


def _attributes(value: Any) -> dict[str, Any]:
    kind: type = type(value)
    if not _is_made_of_attributes(kind):
        return {}
    found = values_of(value)
    if classes.is_model(kind):
        found = vars(value) | (value.__pydantic_private__ or {}) | (value.__pydantic_extra__ or {})
    derived = cached_properties(kind)
    return {name: each for name, each in found.items() if name not in derived} | databases.changes_of(value)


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
