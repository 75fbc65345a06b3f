"""Finding the `Flows` in an app.

ASGI has no way to ask a middleware what it wraps, so this follows what a wrapper can hold: the attributes of an
object, and the variables that a function uses.
"""

import functools
import inspect
from collections.abc import Iterable, Iterator
from types import CellType, FunctionType, MethodType
from typing import Any, cast

from starlette.routing import BaseRoute, Route

from effectful._serialization.lending import Placeholder
from effectful.web import Flows
from effectful.web._http.callers import Host
from effectful.web._http.offers import Offer
from effectful.web._http.routes.starlette import FlowRoute
from effectful.web._runs.background.inspection import Served
from effectful.web._runs.engine import Engine, Loan
from effectful.web._runs.storage.records import Status


def served_by(app: object) -> list[Served]:
    """In the order of the routes. A `Flows` that only lends its health check or lifespan serves no path."""
    found: dict[int, Served] = {}
    for part in _parts(app):
        if isinstance(part, BaseRoute) and isinstance(getattr(route := cast(Any, part), "offer", None), Offer):
            engine, paths = route.worker.engine, {route.offer.path}
        elif isinstance(part, Flows):
            engine, paths = part._engine, set()
        else:
            continue
        served = found.setdefault(id(engine), serving(engine, set()))
        served.paths = paths.union(served.paths or ())
    return list(found.values())


def serving(engine: Engine, paths: set[str] | None) -> Served:
    return Served(engine, paths, functools.partial(_loan, engine))


def offers_of(engine: Engine) -> list[Offer]:
    return cast(Host, engine.host).settings.offers


def offer_for(engine: Engine, status: Status) -> Offer | None:
    return cast(Host, engine.host).absent(status).offer


def _loan(engine: Engine, status: Status) -> Loan:
    offer = offer_for(engine, status)
    return Loan(offer.flow, {name: Placeholder(name) for name in offer.lent}) if offer else Loan(values=None)


def _parts(app: object) -> Iterator[object]:
    seen: dict[int, object] = {}  # holds on to each, so that no id is used again
    todo = [app]
    while todo:
        part = todo.pop()
        if id(part) not in seen:
            seen[id(part)] = part
            yield part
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
