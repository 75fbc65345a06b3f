"""Whose an object is: looking for it among the application's globals and the request's bindings."""

import collections
import contextvars
import functools
import gc
import sys
from collections.abc import Iterator, Set
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from ..._compiler.source import is_installed
from ..._control import marks
from .. import references
from ..reduction import ATOMS
from .holdings import is_instance, parts_of

_CACHE = type(functools.cache(len))
_NO_OWNERS = frozenset({*ATOMS, ModuleType})
_DEPTH = 5
_MANY = 2_000
_MOST = 4_000  # objects to look into, nearest first, so that a large application does not hold up the event loop


class Owner(NamedTuple):
    name: str  # of the global, resource or binding that leads to the object
    module: str | None  # if that is a global
    whole: bool  # the object is what has that name, and not a part of it
    is_request: bool = False


def is_own(module: str) -> bool:
    return module.partition(".")[0] == "effectful"


@functools.lru_cache(maxsize=16)
def _application(packages: frozenset[str], imported: int) -> frozenset[str]:
    """`imported` is there to make the answer out of date."""
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in sys.modules.copy().items()}
    return frozenset(
        name
        for name, file in files.items()
        if name.partition(".")[0] in packages or (type(file) is str and not is_installed(file) and not is_own(name))
    )


def application(waiting: Set[str]) -> frozenset[str]:
    """The modules that are not installed libraries, and the packages of those in which functions wait."""
    return _application(frozenset(name.partition(".")[0] for name in waiting), len(sys.modules)) | waiting


def globals_of(module: str) -> list[tuple[str, Any]]:
    namespace = getattr(sys.modules.get(module), "__dict__", {}).copy()
    return [(name, value) for name, value in namespace.items() if not name.startswith(("__", "@"))]


def _near(waiting: Set[str]) -> Iterator[tuple[Any, Owner]]:
    for module in sorted(waiting):
        for name, value in globals_of(module):
            yield value, Owner(name, module, True)
    for name, value in references.resources():
        yield value, Owner(name, None, True)
    for kind, key, value, _ in marks.split(0)[0]:
        if kind == marks.BINDING and not is_own(key):
            yield value, Owner(key, None, True, is_request=True)
    for variable, value in contextvars.copy_context().items():
        if not is_own(variable.name):
            yield value, Owner(variable.name, None, True, is_request=True)


def _inside(value: Any, modules: Set[str], wanted: Set[int]) -> list[Any]:
    """A library's objects are passed over, but for the `state` in which web frameworks keep the application's."""
    kind = type(value)
    if issubclass(kind, type):
        return list(vars(value).values()) if value.__module__ in modules else []
    if issubclass(kind, dict | list) and len(value) > _MANY:  # too many to look into, but not to look through
        items = list(dict.values(value) if issubclass(kind, dict) else value)
        return items[:_MANY] if wanted.isdisjoint(map(id, items)) else [each for each in items if id(each) in wanted]
    if kind is _CACHE:
        return [each for each in gc.get_referents(value) if not callable(each)]
    if kind is FunctionType and value.__module__ not in modules:
        return []
    parts = parts_of(value)
    if is_instance(value) and kind.__module__ not in modules and kind.__module__ != "types":
        return [each for name, each in parts if name in ("state", "_state")]
    return [each for _, each in parts]


def owners(wanted: Set[int], made: Set[int], waiting: Set[str]) -> dict[int, Owner]:
    """The owner of each wanted object that has one, by id. What the flow has `made` is not looked into."""
    modules = application(waiting)
    found = _search(list(_near(waiting)), wanted, made, modules)
    if not all(key in made or (key in found and found[key].whole) for key in wanted):
        far = [(value, name, module) for module in sorted(modules - waiting) for name, value in globals_of(module)]
        far = [each for each in far if type(each[0]) not in _NO_OWNERS]
        # Data comes before the functions and classes that make up most of a module, and whatever is wanted before both.
        far.sort(key=lambda each: (id(each[0]) not in wanted, callable(each[0])))
        roots = [(value, Owner(name, module, True)) for value, name, module in far[: _MOST // 2]]
        further = _search(roots, wanted, made, modules)
        found = further | {
            key: owner for key, owner in found.items() if owner.whole or key not in further or not further[key].whole
        }
    return found


def _search(roots: list[tuple[Any, Owner]], wanted: Set[int], made: Set[int], modules: Set[str]) -> dict[int, Owner]:
    queue = collections.deque((*root, 0) for root in roots)
    found: dict[int, Owner] = {}
    seen: dict[int, Any] = dict.fromkeys(made)
    while queue:
        value, owner, depth = queue.popleft()
        if type(value) in ATOMS or id(value) in seen:
            continue
        seen[id(value)] = value
        if id(value) in wanted:
            found[id(value)] = owner
        if depth < _DEPTH and len(seen) < _MOST and (inside := _inside(value, modules, wanted)):
            part = owner if type(value) is _CACHE else owner._replace(whole=False)
            if len(queue) + len(inside) > _MOST:
                inside = [each for each in inside if id(each) in wanted]
            queue.extend((each, part, depth + 1) for each in inside if type(each) not in ATOMS)
    return found
