"""Finding the `Flows` in an app.

ASGI has no way to ask a middleware what it wraps, so this follows what a wrapper can hold: the attributes of an
object, and the variables that a function uses.
"""

import functools
import inspect
import re
from collections.abc import Iterable, Iterator
from types import CellType, FunctionType, MethodType
from typing import Any, TypeAlias, cast

from starlette.routing import BaseRoute, Route

from effectful._serialization.lending import Placeholder
from effectful.web import Flows
from effectful.web._http.offers import Home, Offer
from effectful.web._http.routes.starlette import FlowRoute
from effectful.web._http.settings import Settings
from effectful.web._runs import Dependencies, Stored, Summary


class Served:
    """One `Flows`, and the paths at which the app serves it. `paths` is None if they are not known."""

    def __init__(self, settings: Settings, paths: set[str] | None) -> None:
        self.settings = settings
        self.engine = settings.engine
        self.runtime = settings.engine.runtime
        self.paths = paths

    def serves(self, run: Summary) -> bool:
        if self.paths is None or not has_route(run):
            return True
        shapes = set(map(_shape, self.paths))
        return any(_shape(path) in shapes for path in (run.route, *run.home[:1]))

    def offer(self, run: Summary) -> Offer | None:
        home = Home(*run.home) if run.home else Home(run.route, "")
        return self.settings.offer_at(home) if home.path else None

    def placeholders(self, run: Summary) -> Dependencies:
        if (offer := self.offer(run)) is None:
            return Dependencies(values=None)
        return Dependencies(offer.flow, {name: Placeholder(name) for name in offer.lent})


StoredRun: TypeAlias = Stored[Served]


def has_route(run: Summary) -> bool:
    return not run.home or bool(run.home[0])


@functools.cache
def _shape(path: str) -> str:
    """What of a route shows in its pages' addresses: neither its parameters' names nor a last slash."""
    return re.sub(r"\{[^}]*\}", "{}", path).rstrip("/")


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
    return list(found.values())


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
