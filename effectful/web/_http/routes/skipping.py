"""A plain route solves none of FastAPI's dependencies, and says so wherever one seems to apply."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from starlette.applications import Starlette

from ..offers import Offer


def refuse_depends(flow: Callable[..., Any], name: str) -> None:
    if (params := sys.modules.get("fastapi.params")) is None:
        return
    signature = inspect.signature(flow)
    with contextlib.suppress(Exception):  # an annotation may be only for type checkers
        signature = inspect.signature(flow, eval_str=True)
    for each in signature.parameters.values():
        annotation = getattr(each.annotation, "__value__", each.annotation)
        marks = (each.default, *getattr(annotation, "__metadata__", ()))
        if any(isinstance(mark, params.Depends) for mark in marks) or (
            isinstance(annotation, str) and "Depends(" in annotation
        ):
            raise TypeError(
                f"`{each.name}` of {name}() is a FastAPI dependency, which flows.route() does not solve. "
                "Use flows.add(router, path, flow)."
            )


def warn_of_skipped(app: object) -> None:
    """Once for each flow. Nothing tells a route that it has been put in a router, so this looks from the top."""
    for offer, dependencies in _plain_routes(app, ()):
        if dependencies and not offer.warned:
            offer.warned = True
            calls = [getattr(each, "dependency", each) for each in dependencies]
            names = ", ".join(dict.fromkeys(getattr(call, "__name__", type(call).__name__) for call in calls))
            warnings.warn(
                f"{offer.name}() at {offer.path} is served without the dependencies above it ({names}), because "
                "flows.route() skips them. Use flows.add(router, path, flow), which runs them on every request.",
                stacklevel=2,
            )


def _plain_routes(app: Any, above: Sequence[object]) -> Iterator[tuple[Offer, Sequence[object]]]:
    router, above = (app.router, ()) if isinstance(app, Starlette) else (app, above)
    above = (*above, *getattr(router, "dependencies", ()))
    for route in getattr(router, "routes", ()):
        if included := _inclusion(router, route):
            yield from _plain_routes(included[0], (*above, *included[1]))
        elif type(offer := getattr(route, "offer", None)) is Offer:
            yield offer, (*above, *getattr(route, "skipped", ()))
        elif hasattr(route, "routes"):
            yield from _plain_routes(getattr(route, "_base_app", route.app), above)


def _inclusion(router: object, route: object) -> tuple[object, Sequence[object]] | None:
    """The router that this route stands for, and the dependencies that it was included with."""
    if not isinstance(router, getattr(sys.modules.get("fastapi"), "APIRouter", ())):
        return None
    try:
        from ..fastapi import internals

        internals.check_inclusions()
    except ImportError as unknown:  # a plain route works with any FastAPI
        warnings.warn(str(unknown), stacklevel=1)
        return None
    return internals.inclusion(route)
