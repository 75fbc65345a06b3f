"""What matters about a type or a function when looking for shared objects."""

import enum
import functools
import logging
import re
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType, NoneType
from typing import Any, TypeVar

from ..._compiler.source import is_installed
from ..._compiler.support import UNSET
from ..._control.dynamic import Dynamic
from ..._control.prompts import Prompt
from .. import references
from ..reduction import ATOMS, is_scalar_class

T = TypeVar("T")

_INERT_BASES = (type, ModuleType, enum.Enum, logging.Logger, Dynamic, Prompt)

inert: set[type] = {*ATOMS, type, object, range, slice, re.Pattern, CodeType, type(UNSET), type(...)}
"""Types whose instances never change, or are stored as a name. `is_inert` adds to them."""


def is_inert(value: object) -> bool:
    """Whether a copy of it has nothing to lose, or no copy is made."""
    kind = type(value)
    if kind is FunctionType:
        return references.is_importable(value)
    if kind is BuiltinFunctionType:
        return type(value.__self__) in (ModuleType, NoneType, type)  # type: ignore[attr-defined]
    if kind not in inert and _is_inert_class(kind):
        inert.add(kind)
    return kind in inert


def by_class(function: Callable[[type], T]) -> Callable[[type], T]:
    """Cache a function of a class."""
    return functools.lru_cache(maxsize=1024)(function)


def is_own(module: object) -> bool:
    return str(module).partition(".")[0] == "effectful"


@by_class
def _is_inert_class(kind: type) -> bool:
    return issubclass(kind, _INERT_BASES) or is_scalar_class(kind)


@by_class
def is_own_class(kind: type) -> bool:
    return is_own(kind.__module__)


@by_class
def is_library_class(kind: type) -> bool:
    """Whether it is of Python itself or of an installed package."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return is_installed(file) if file else kind.__module__ != "__main__"


@by_class
def cached_properties(kind: type) -> frozenset[str]:
    """Of the standard library's kind, or of those that frameworks have under the same name."""
    members = ((name, member) for base in kind.__mro__ for name, member in vars(base).items())
    return frozenset(name for name, member in members if type(member).__name__ in ("cached_property", "reify"))


def module_of_namespace(value: Any) -> str | None:
    """The module's name, if the value is the dict of its globals."""
    name = value.get("__name__") if type(value) is dict else None
    return name if type(name) is str and getattr(sys.modules.get(name), "__dict__", None) is value else None


# By package and name, so that nothing has to be imported.
_BYSTANDERS = {
    "_asyncio": {"Future", "FutureIter"},
    "_contextvars": {"Context", "Token"},
    "asyncio": {"Future"},
    "builtins": {"BaseException", "frame", "hamt"},
    "concurrent": {"Future"},
    "httpx": {"Response"},
    "httpx2": {"Response"},
    "jinja2": {"Context", "LoopContext", "Macro"},
    "logging": {"LogRecord"},
    "pydantic_core": {"ValidationError"},
    "sentry_sdk": {"Scope"},
    "starlette": {"BackgroundTask", "Response"},
    "unittest": {"_Call"},
}


@by_class
def is_bystander(kind: type) -> bool:
    """Whether its instances hold an object only as a record of what has happened. No write is meant for them."""
    names = ((str(base.__module__).partition(".")[0], base.__name__) for base in kind.__mro__)
    return is_own_class(kind) or any(name in _BYSTANDERS.get(package, ()) for package, name in names)
