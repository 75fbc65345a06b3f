"""Finding the `Flows` in an app.

ASGI has no way to ask a middleware what it wraps, so this follows what a wrapper can hold: the attributes of an
object, and the variables that a function uses.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from types import CellType, FunctionType, MethodType
from typing import Any, TypeAlias, cast

from starlette.applications import Starlette
from starlette.routing import BaseRoute, Host, Mount, Route, Router

from effectful.web import Flows
from effectful.web._http.offers import Offer
from effectful.web._http.routes.starlette import FlowRoute
from effectful.web._http.served import Served
from effectful.web._runs import Stored

StoredRun: TypeAlias = Stored[Served]


def served_by(app: object) -> list[Served]:
    """In the order of the routes. A `Flows` that only lends its health check or lifespan serves no path."""
    found: dict[int, Served] = {}
    for part in _parts(app):
        if isinstance(part, BaseRoute) and isinstance(getattr(route := cast(Any, part), "offer", None), Offer):
            settings, paths = route.settings, {route.offer.path}
        elif isinstance(part, Flows):
            settings, paths = part._settings, set()
        else:
            continue
        served = found.setdefault(id(settings), Served(settings, set()))
        served.paths = paths.union(served.paths or ())
    for route, path in _places(app, "", ()):
        if id(route.settings) in found:
            found[id(route.settings)].places.setdefault(route.offer.path, []).append(path)
    return list(found.values())


def _places(app: object, prefix: str, above: tuple[object, ...]) -> Iterator[tuple[Any, str]]:
    """What starts each flow, with its whole path."""
    for router in _parts(app, until=_is_router):
        if _is_router(router) and not any(router is each for each in above):
            yield from _places_among(cast(Any, router).routes, prefix, (*above, router))


def _places_among(routes: Iterable[Any], prefix: str, above: tuple[object, ...]) -> Iterator[tuple[Any, str]]:
    for route in routes:
        if (included := _included(route)) is not None:
            yield from _places_among(included, prefix, above)
        elif type(getattr(route, "offer", None)) is Offer:  # from `flows.route`
            yield route, prefix + route.path
        elif isinstance(getattr(endpoint := getattr(route, "endpoint", None), "offer", None), Offer):
            if getattr(endpoint, "starts", False):
                yield endpoint, prefix + route.path
        elif isinstance(route, Mount | Host):
            yield from _places(route.app, prefix + getattr(route, "path", ""), above)


def _included(route: object) -> Iterator[Any] | None:
    """The routes of a router that FastAPI has included."""
    if "fastapi" not in sys.modules:
        return None
    from effectful.web._http.fastapi.internals import stand_ins

    return stand_ins(route)


def _is_router(part: object) -> bool:
    return issubclass(type(part), Starlette | Router)


def _parts(app: object, until: Callable[[object], bool] = lambda part: False) -> Iterator[object]:
    seen: dict[int, object] = {}  # holds on to each, so that no id is used again
    todo = [app]
    while todo:
        part = todo.pop()
        if id(part) not in seen:
            seen[id(part)] = part
            yield part
            if not until(part):
                todo += reversed([inner for inner in _held_by(part) if _may_lead_on(inner)])


def _may_lead_on(value: object) -> bool:
    kind = type(value)  # here and below, because isinstance() would wake a lazy proxy
    return issubclass(kind, Flows | BaseRoute | list | tuple | dict) or (callable(value) and not issubclass(kind, type))


def _held_by(part: Any) -> Iterable[object]:
    kind = type(part)
    if issubclass(kind, Flows | FlowRoute):
        return ()
    if issubclass(kind, list | tuple | dict):
        return list(part.values() if issubclass(kind, dict) else part)
    if issubclass(kind, Route):
        # What an endpoint function uses is its own business, but an endpoint may also be an app or `flows.health`.
        return () if type(part.endpoint) is FunctionType else [part.endpoint]
    if kind is functools.partial:
        return [part.func, *part.args, *part.keywords.values()]
    if kind is MethodType:
        return [part.__self__]
    if kind is FunctionType:
        filled = [cell.cell_contents for cell in part.__closure__ or () if cell != CellType()]
        is_async = inspect.iscoroutinefunction(part) or inspect.isasyncgenfunction(part)  # an app, or a lifespan
        names = part.__code__.co_names if is_async else ()
        return [*filled, *map(part.__globals__.get, names)]
    return _attributes(part)


def _attributes(part: object) -> list[object]:
    try:
        state = object.__getstate__(part)  # the instance's dictionary, or a pair of that and its slots
    except TypeError:  # written in C
        return []
    tables = state if isinstance(state, tuple) else (state,)
    return [value for table in tables if isinstance(table, dict) for value in table.values()]
