"""The refusals that a visitor can meet. Each is an `HTTPException`, so an app's exception handlers can replace it."""

from collections.abc import Callable
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Scope

from effectful import EffectError


class FlowError(EffectError, HTTPException):
    """`title` and `detail` are written for the visitor.

    `restart` is the address that starts the flow again. It is None while that could lead to a second payment.
    `resume`, if not None, is an address to POST to in order to go on.
    """

    status = 400
    title = "This request cannot be used"

    def __init__(self, detail: str, *, status: int | None = None, headers: dict[str, str] | None = None) -> None:
        HTTPException.__init__(self, status or self.status, detail, headers)
        self.restart: str | None = None
        self.resume: str | None = None


class PageNotFound(FlowError):
    """The address is not one that a flow could have given out."""

    status = 404
    title = "There is no such page"


class PageForbidden(FlowError):
    """The address was altered or belongs to another browser, flow or user, or the request came from another site."""

    status = 403
    title = "This page cannot be opened here"


class PageExpired(FlowError):
    """The flow was idle for too long, its link has been used, or it has moved to another device."""

    status = 410
    title = "This page has expired"


class PageStale(FlowError):
    """The code has changed so that the page cannot be resumed. Its record is kept, and `__cause__` says why."""

    status = 409
    title = "This page is out of date"


class LimitExceeded(FlowError):
    """One of the `Limits` was passed. `limit` is its name."""

    status = 413
    title = "That is too much"

    def __init__(self, limit: str, detail: str) -> None:
        super().__init__(detail, status=429 if limit == "pages" else None)
        self.limit = limit


class Unavailable(FlowError):
    """The store did not answer, or the same submission is still running. The page stays valid."""

    status = 503
    title = "Please try again in a moment"

    def __init__(self, detail: str) -> None:
        super().__init__(detail, headers={"Retry-After": "2"})


def app_handler(error: Exception, scope: Scope) -> Callable[[Request, Exception], Any] | None:
    """The exception handler that Starlette would choose for the error."""
    by_class, by_status = scope.get("starlette.exception_handlers", ({}, {}))
    handler = by_status.get(error.status_code) if isinstance(error, HTTPException) else None
    return handler or next((by_class[kind] for kind in type(error).__mro__ if kind in by_class), None)


def app_handles(error: FlowError, scope: Scope) -> bool:
    """Whether the app has an exception handler of its own for the error, rather than just its framework's."""
    handler = app_handler(error, scope)
    return handler is not None and not getattr(handler, "__module__", "").startswith(("starlette.", "fastapi."))
