"""The Starlette route of a flow: its own path, which starts it, and the addresses of its pages."""

import functools
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from starlette.datastructures import URLPath
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.routing import Match, Mount, Route
from starlette.types import ASGIApp, Receive, Scope, Send

from .._control.requests import own_request
from . import _submissions
from ._addresses import SEPARATOR, Use, parse
from ._answers import answer, start
from ._background import Background
from ._context import current_request
from ._errors import FlowError
from ._exchanges import exchange
from ._replies import Reply, Result
from ._responses import HTML, View
from ._visitors import Visitor
from ._visits import Visit

_PAGE = "effectful.page"  # in the scope: the path at which the flow starts, and the token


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

    def __init__(
        self,
        background: Background,
        path: str,
        flow: Callable[..., Any],
        name: str,
        middleware: Sequence[Middleware] | None,
    ) -> None:
        self._declared = Route(path, _App(self._serve), methods=["GET", "POST"], name=name, middleware=middleware)
        super().__init__(path, self._declared.handle, name=name)
        self.path = path
        self.parameters = list(self._declared.param_convertors)
        self.background = background
        self._flow = flow
        self._placed = (path, self._declared)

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
                    child[_PAGE] = path, token
                    return match, child
            if parse(token):  # another flow's page, which must not be taken for this one's parameters
                return Match.NONE, {}
        return route.matches(scope)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.background.ensure_sweeping()
        path, token = scope.get(_PAGE) or (scope["path"], None)
        if root := scope.get("root_path", "").rstrip("/"):
            # Servers put `root_path` in front of `path`, but an app that sets its own does not.
            path = path if path == root or path.startswith(root + "/") else root + path
        respond = self._start if token is None else functools.partial(self._visit, token)
        with own_request(scope):
            await exchange(Visitor(self.background.settings, scope, receive, path), send, respond)

    async def _start(self, visitor: Visitor, reply: Reply) -> None:
        request = visitor.request
        if request.method == "POST":
            raise FlowError("A flow is started by opening its address.", status=405, headers={"Allow": "GET, HEAD"})
        if request.method == "HEAD":
            return await reply.finish(View(200, [HTML], b""))
        reply.cookies.append(visitor.cookie())
        flow = functools.partial(self._flow, **{name: request.path_params[name] for name in self.parameters})
        await self.background.shield(_carry_out(start(visitor, self.path, flow, reply), request, reply))

    async def _visit(self, token: str, visitor: Visitor, reply: Reply) -> None:
        method, address = visitor.scope["method"], visitor.address(token)
        if address.use is Use.RETURN and method != "GET":
            raise FlowError("This address is opened with GET.", status=405, headers={"Allow": "GET"})
        if method == "POST":
            visitor.check_origin()
        # Only now, since a POST from another site has no cookie, and must not replace it. A step may change what
        # earlier pages show, and setting the cookie makes Chromium drop them from its back/forward cache.
        if address.use is not Use.PAGE or method == "POST":
            reply.cookies.append(visitor.cookie())
        visit = Visit(visitor, address)
        if method != "POST" and address.use is not Use.RETURN:
            return await reply.conclude(await visit.show())
        request = visitor.request
        submission = await _submissions.read(request, visitor.settings.limits, visitor.browser)
        await self.background.shield(_carry_out(answer(visit, submission, reply), request, reply))


async def _carry_out(step: Awaitable[Result], request: Request, reply: Reply) -> None:
    """Once a page is stored no retry runs its step again, so its background tasks run even if the client has gone."""
    with current_request.bind(request):
        try:
            result = await step
            try:
                await reply.conclude(result)
            finally:
                for task in result.background:
                    await task()
        finally:
            await request.close()
