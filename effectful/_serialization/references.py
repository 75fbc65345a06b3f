"""Objects that belong to the process. They are stored as a name, because a copy would be another object."""

import copyreg
import enum
import functools
import importlib
import operator
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeVar

from .._compiler.source import module_name
from .._errors import StaleContinuation
from .edits.addresses import public_home
from .reduction import ATOMS, Reduced, Refused

T = TypeVar("T")

CONTAINERS = frozenset({dict, list, set, frozenset, tuple, bytearray})  # pickle copies these without asking

_resources: dict[str, Any] = {}
names: dict[int, str] = {}  # of the resources, by id
container_names: dict[int, str] = {}


def by_name(name: str, obj: T) -> T:
    """Register a resource, such as a pool, and return it.

    A continuation stores it as its name, and gets whatever has that name in the process that resumes it.
    Registering a name again replaces the object.
    """
    if not isinstance(name, str):
        raise TypeError(f"by_name() takes the name first and then the object, but the name is {name!r}")
    if type(obj) in ATOMS or (type(obj) is tuple and not obj):
        raise TypeError(f"by_name({name!r}, ...) needs an object with an identity, not a {type(obj).__name__}")
    replaced, _resources[name] = _resources.get(name), obj
    for each in (replaced, obj):
        table = container_names if type(each) in CONTAINERS else names
        if (known_as := next((key for key, value in _resources.items() if value is each), None)) is not None:
            table[id(each)] = known_as
        else:
            table.pop(id(each), None)
    return obj


def is_registry(value: object) -> bool:
    return value is _resources


def resource(name: str) -> Any:
    if name not in _resources:
        raise StaleContinuation(f"the resource {name!r} is not registered. Call by_name({name!r}, ...) at start-up")
    return _resources[name]


def lookup(module: str, *path: str) -> Any:
    try:
        return functools.reduce(getattr, path, sys.modules[module])
    except (KeyError, AttributeError):  # it is not imported yet, or another thread is importing it
        pass
    try:
        return functools.reduce(getattr, path, importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        raise StaleContinuation(f"{'.'.join((module, *path))}, which the stored state refers to, is gone") from error


def is_importable(obj: Any) -> bool:
    found: Any = sys.modules.get(obj.__module__)
    for name in obj.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is obj


def reduce_importable(obj: Any) -> Any:
    home = public_home(obj.__module__, obj.__qualname__)
    return NotImplemented if home == obj.__module__ else (lookup, (home, *obj.__qualname__.split(".")))


def reduce_class(kind: type) -> Any:
    if "<locals>" in kind.__qualname__:
        raise Refused(f"The class {kind.__qualname__} is defined inside a function. Move it to the top of a module.")
    generic = vars(kind).get("__pydantic_generic_metadata__")
    if generic and generic["origin"]:  # `Page[int]` exists in another process only once someone has written it
        return operator.getitem, (generic["origin"], generic["args"])
    if is_importable(kind):
        return reduce_importable(kind)
    if kind.__module__ == "builtins" or type(kind) in copyreg.dispatch_table:
        return NotImplemented
    raise Refused(
        f"The class {kind.__qualname__} was made at run time, as by create_model(), so no other process could find it "
        f"in {kind.__module__}. Make it at the top of a module, in a variable of its own name. For options that are "
        "known only at run time, use choose(mapping) or ask(Model, choices=...)."
    )


def reduce_type_variable(variable: Any) -> Any:
    """One that is declared as in `def f[T]()` has no importable name, and no meaning at run time but its name."""
    if getattr(sys.modules.get(variable.__module__), variable.__name__, None) is variable:
        return NotImplemented
    return type(variable), (variable.__name__,)


def reduce_module(module: ModuleType) -> Reduced:
    if sys.modules.get(module.__name__) is not module:
        raise Refused(f"The module {module.__name__} cannot be imported by its name.")
    return lookup, (module_name(module.__name__),)


def reduce_member(value: enum.Enum) -> Any:
    """By name: with `auto()`, a new member changes the values of those after it."""
    kind = type(value)
    parts = [value] if value._name_ in kind.__members__ or not isinstance(value, enum.Flag) else list(value)
    if not parts or parts[0]._name_ not in kind.__members__ or functools.reduce(operator.or_, parts) != value:
        return kind, (value._value_,)
    return member, (kind, *(part._name_ for part in parts))


def member(kind: Any, *chosen: str) -> Any:
    for name in chosen:
        if name not in getattr(kind, "__members__", ()):
            raise StaleContinuation(f"the stored enum member {kind.__qualname__}.{name} is gone")
    return functools.reduce(operator.or_, [kind[name] for name in chosen])


def as_global(obj: object, modules: Iterable[str]) -> Reduced | None:
    """A reference to an object whose identity matters, if it is a global of one of the modules."""
    for module in modules:
        namespace = getattr(sys.modules.get(module), "__dict__", {})
        for name, value in list(namespace.items()):
            if value is obj:
                return lookup, (public_home(module, name), name)
    return None
