"""Digests of the app's values. Equal contents give equal digests in any process, whatever their classes are called."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from collections.abc import Set as AbstractSet
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from types import BuiltinFunctionType, FunctionType, ModuleType, NoneType
from typing import Any
from uuid import UUID

_PLAIN = (str, int, float, NoneType, Decimal, date, time, timedelta, UUID, bytes, range)
_MOST_PARTS = 20_000


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).hexdigest()


def fingerprint(values: Iterable[object], lent: Iterable[object] = ()) -> str | None:
    """None if one of the values does not show what it holds. What is `lent` by the request counts as unchanging."""
    describer = _Describer(lent)
    try:
        return digest(repr([describer.describe(value) for value in values]))
    except Exception:  # an app's own `__reduce__` may raise anything
        return None


def fingerprint_of_lists(values: Iterable[object], lent: Iterable[object] = ()) -> str | None:
    """The same in any order, and without lone numbers: how many turns a loop has does not change whose they are."""
    describer = _Describer(lent)
    try:
        parts = {repr(describer.describe(value, numbers=False)) for value in values if not _is_number(value)}
    except Exception:
        return None
    return digest(repr(sorted(parts)))


def _is_number(value: object) -> bool:
    return type(value) in (int, float, Decimal, range)


class _Describer:
    def __init__(self, lent: Iterable[object]) -> None:
        self._closed = {id(value) for value in lent}  # what is lent, and what is being described
        self._parts = 0

    def describe(self, value: Any, *, numbers: bool = True) -> object:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise OverflowError
        if isinstance(value, Enum):
            return value.name
        if isinstance(value, _PLAIN):
            return str(value) if isinstance(value, str) else (str(value),)
        if isinstance(value, type | ModuleType | BuiltinFunctionType):
            return value.__name__
        if id(value) in self._closed:
            return None
        self._closed.add(id(value))
        try:
            return self._contents(value, numbers)
        finally:
            self._closed.remove(id(value))

    def _contents(self, value: Any, numbers: bool) -> object:
        if isinstance(value, list | tuple):
            return [self.describe(each) for each in value]
        if isinstance(value, AbstractSet):
            return sorted(repr(self.describe(each)) for each in value)
        if isinstance(value, Mapping):
            return [self.describe(each) for each in value.items()]
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return value.__qualname__, self.describe([cells, value.__defaults__, value.__kwdefaults__])
        if (names := _fields_of(value)) is not None:
            fields = [getattr(value, name, None) for name in names]
            return [self.describe(each, numbers=numbers) for each in fields if numbers or not _is_number(each)]
        if type(value).__module__ == "itertools":  # their reductions are deprecated
            raise TypeError
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        _, arguments, *rest = reduced
        state, items = rest[:1], [list(each) for each in rest[1:3] if each is not None]
        return self.describe([[each for each in arguments if each is not type(value)], state, items])


def _fields_of(value: object) -> Iterable[str] | None:
    """Those of a dataclass, or of a pydantic model."""
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return getattr(type(value), "model_fields", None)
