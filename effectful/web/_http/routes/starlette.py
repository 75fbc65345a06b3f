"""The Starlette route of a flow: its own path, which starts it, and the addresses of its pages."""

import functools
import importlib.metadata
from collections.abc import Awaitable, Sequence
from typing import Any

from starlette.datastructures import URLPath
from starlette.middleware import Middleware
from starlette.routing import Match, Mount, Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ..offers import Offer
from ..requests.addresses import SEPARATOR, parse
from ..settings import Settings
from .serving import serve
from .skipping import warn_of_skipped

_PAGE = "effectful.page"  # in the scope: the path at which the flow starts, and the token


@functools.cache
def is_dropped_on_include() -> bool:
    """Whether the FastAPI that is installed leaves a `Mount` out of `include_router`."""
    try:
        return importlib.metadata.version("fastapi").startswith(("0.133.", "0.134.", "0.135.", "0.136."))
    except importlib.metadata.PackageNotFoundError:
        return False


class _App:
    """`Route` calls an object as a bare ASGI app, where it would wrap a function in a request and a response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        return self._app(scope, receive, send)


class FlowRoute(Mount):
    """It acts as a `Route`, but is a `Mount` for the sake of FastAPI's `include_router`.

    That replaces a `Route` with a plain one, which would find no pages. Of a `Mount` it makes a copy with a new `path`.
    """

    def __init__(self, settings: Settings, offer: Offer, middleware: Sequence[Middleware] | None) -> None:
        path, name = offer.path, offer.name
        self._declared = Route(path, _App(self._serve), methods=["GET", "POST"], name=name, middleware=middleware)
        super().__init__(path, self._declared.handle, name=name)
        self.path = path
        self.settings, self.offer = settings, offer
        offer.parameters = list(self._declared.param_convertors)
        self._placed = (path, self._declared)
        self._checked = False

    def _route(self) -> Route:
        """The plain route at this one's present path."""
        if self._placed[0] != self.path:
            declared = self._declared
            path = self.path.rstrip("/") + "/" * declared.path.endswith("/")
            self._placed = (self.path, Route(path, declared.endpoint, methods=declared.methods, name=declared.name))
        return self._placed[1]

    def url_path_for(self, name: str, /, **path_params: Any) -> URLPath:
        return self._route().url_path_for(name, **path_params)

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        route = self._route()
        if scope["type"] == "http" and SEPARATOR in scope["path"]:
            prefix, _, token = scope["path"].rpartition(SEPARATOR)
            for path in (prefix, prefix + "/") if route.path.endswith(("/", ":path}")) else (prefix,):
                match, child = route.matches({**scope, "path": path})
                if match is not Match.NONE:
                    return match, {**child, _PAGE: (path, token), "route": self}
            if parse(token):  # another flow's page, which must not be taken for this one's parameters
                return Match.NONE, {}
        match, child = route.matches(scope)
        return match, child and {**child, "route": self}  # by which Sentry names the request

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._checked:
            self._checked = True
            warn_of_skipped(scope.get("router"))
        path, token = scope.get(_PAGE) or (scope["path"], None)
        await serve(self.settings, self.offer, self.path, path, token, (scope, receive, send))
