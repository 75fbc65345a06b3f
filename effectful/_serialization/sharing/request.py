"""Which objects the request holds. It is gone by the next step, so this has to be known at the page."""

import collections
import contextvars
from collections.abc import Iterable, Iterator, Mapping, Set
from gc import get_referents
from types import FunctionType
from typing import Any, NamedTuple

from ..._compiler.frames import contents
from ..._control import marks
from .kinds import by_class, inert, is_bystander, is_inert, is_library_class, is_own

_CONTAINERS = (dict, list, tuple, set, frozenset, collections.deque)
_MOST = 2_000  # objects to look into. A dependency may lead to all of the application's data
_LIBRARY_DEPTH = 2  # an `AsyncSession` has a `Session`, which has the rows
_ROUTING = ("app", "effectful", "endpoint", "extensions", "fastapi", "headers", "path_params", "route", "starlette")


class Found(NamedTuple):
    holders: dict[int, str]  # by the id of each wanted object that was found
    unsearched: list[Any]  # what was too large to look into


def roots(lent: Mapping[str, object]) -> Iterator[tuple[str, Any]]:
    """The request's dependencies, bindings and context variables, each with what to call it."""
    for name, value in lent.items():
        yield from _in_scope(value) or [(f"the dependency `{name}`", value)]
    for kind, key, value, _ in marks.split(0)[0]:
        if kind == marks.BINDING:
            yield from _in_scope(value) or ([] if is_own(key) else [(f"the request's binding `{key}`", value)])
    for variable, value in contextvars.copy_context().items():
        if not is_own(variable.name):
            yield f"the context variable `{variable.name}`", value


def _in_scope(request: Any) -> list[tuple[str, Any]]:
    """What middleware has put in an ASGI request. Its parsed body is the flow's to change."""
    if not _is_request_class(type(request)):
        return []
    return [(f"`request.{key}`", value) for key, value in request.scope.items() if not str(key).startswith(_ROUTING)]


@by_class
def _is_request_class(kind: type) -> bool:
    return any(base.__name__ == "HTTPConnection" for base in kind.__mro__)


def search(wanted: Set[int], among: Iterable[tuple[str, Any]], *, through: bool = False) -> Found:
    """With `through`, it looks inside the wanted objects too, however large they are."""
    found = Found({}, [])
    seen: set[int] = set()
    queue = [(holder, value, 0) for holder, value in among]
    for holder, value, libraries in queue:
        kind: type = type(value)
        if id(value) in seen or is_inert(value) or is_bystander(kind):
            continue
        seen.add(id(value))
        base: Any = next((base for base in _CONTAINERS if issubclass(kind, base)), None)
        if id(value) in wanted:
            found.holders[id(value)] = holder
            queue += [(holder, each, 0) for each in get_referents(value) if through and type(each) not in inert]
        elif kind is FunctionType:
            queue += [(holder, contents(cell), libraries) for cell in value.__closure__ or ()]
        elif len(queue) + (base.__len__(value) if base else 0) > _MOST:
            found.unsearched.extend([] if not base and is_library_class(kind) else [value])
        elif (libraries := libraries + (not base and is_library_class(kind))) <= _LIBRARY_DEPTH:
            queue += [(holder, each, libraries) for each in get_referents(value) if type(each) not in inert]
    return found
