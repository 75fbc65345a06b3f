"""A plain route for FastAPI 0.133 to 0.136, whose `include_router` leaves out what it cannot build again."""

import copy
from collections.abc import Callable
from typing import Any, Self

from fastapi.routing import APIRoute
from starlette.datastructures import URLPath
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from ..routes.starlette import FlowRoute
from .internals import being_included


class Includable(APIRoute):
    """It is built again from its class and its endpoint, and leaves all else to the plain route."""

    @classmethod
    def of(cls, route: FlowRoute) -> Self:
        def endpoint() -> None: ...

        vars(endpoint)["route"] = route
        return cls(route.path, endpoint, name=route.name, operation_id=route.name, include_in_schema=False)

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        self._plain: FlowRoute = copy.copy(vars(endpoint)["route"])
        self._plain.path = path
        self.settings, self.offer = self._plain.settings, self._plain.offer
        self.skipped = [*self.dependencies, *_of_included_router(endpoint)]

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        return self._plain.matches(scope)

    def url_path_for(self, name: str, /, **path_params: Any) -> URLPath:
        return self._plain.url_path_for(name, **path_params)

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._plain.handle(scope, receive, send)


def _of_included_router(endpoint: object) -> list[object]:
    """`include_router` does not pass on the router's own dependencies, and the app keeps no trace of the router."""
    if (found := being_included(endpoint)) is None:
        return []
    router, route = found
    return [*router.dependencies, *route.skipped]
