"""A layer around an app's middleware, for two things that cannot be done from inside a route.

- No middleware or route sees the bindings that a server has let through from an earlier request.
- A flow's rule on framing is added last, so that it never takes the place of one that middleware adds if there is none.
"""

from collections.abc import Awaitable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from effectful._control.requests import without_other_requests

from ..pages.responses import Header, lacks

_WANTED = "effectful.framing"  # in the scope: a list, so that it is shared with copies that middleware makes


def surround(app: object) -> None:
    """From its next request on, if it is a Starlette app that has begun to run."""
    stack = getattr(app, "middleware_stack", None)
    if stack is not None and not isinstance(stack, _Outermost):
        app.middleware_stack = _Outermost(stack)  # type: ignore[attr-defined]


def leave_framing(scope: Scope, framing: Header) -> Header | None:
    """Leave the header to this layer. If the request has not come through it, give it back for the caller to send."""
    if (wanted := scope.get(_WANTED)) is None:
        surround(scope.get("app"))
        return framing
    wanted[:] = [framing]
    return None


class _Outermost:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or _WANTED in scope:  # this app may be mounted in another that has the layer
            return await self.app(scope, receive, send)
        wanted: list[Header] = []
        scope[_WANTED] = wanted

        def framed(message: Message) -> Awaitable[None]:
            if wanted and message["type"] == "http.response.start":
                framing, headers = wanted.pop(), [*message.get("headers", ())]
                if message["status"] != 303 and lacks(headers, framing):
                    message = {**message, "headers": [*headers, framing]}
            return send(message)

        with without_other_requests(scope):
            await self.app(scope, receive, framed)
