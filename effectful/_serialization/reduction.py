"""What the modules that store each kind of object have in common."""

import pickle
from typing import Any, TypeAlias

Reduced: TypeAlias = tuple[Any, ...]
"""What `__reduce__` returns: a function, its arguments, and perhaps more."""

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
_SCALAR_MODULES = frozenset({"datetime", "decimal", "fractions", "ipaddress", "pathlib", "uuid", "zoneinfo"})


class Reduction(tuple[Any, ...]):
    """Stands in the pickle for whatever this reduction makes."""


class Refused(pickle.PicklingError):
    """The message says why an object cannot be stored, and what to do about it."""


def later(make: Any, args: tuple[Any, ...], fill: Any, state: Any) -> Reduced:
    """Make an object first and fill it afterwards, so that what is in it can refer back to it."""
    return make, args, state, None, None, fill


def is_scalar(value: object) -> bool:
    """Whether it is one of the standard library's immutable values that hold no others."""
    return type(value) in ATOMS or is_scalar_class(type(value))


def is_scalar_class(kind: type) -> bool:
    return str(kind.__module__).partition(".")[0] in _SCALAR_MODULES


def same(value: Any) -> Any:
    return value


def name_of(kind: type) -> str:
    return kind.__qualname__ if kind.__module__ == "builtins" else f"{kind.__module__}.{kind.__qualname__}"
