"""A page in place of Starlette's "Internal Server Error", for an exception that nothing in the app handles.

The exception has to pass the app's middleware first, and then reach the server's log. Only the outermost layer is
after the one and before the other, so the page travels with the exception, and that layer is given a handler.
"""

import functools
from typing import Any

from starlette.middleware.errors import ServerErrorMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Scope

_PAGE = "_effectful_page"


def leave_with(error: Exception, scope: Scope, page: Response) -> bool:
    """False if the app has no such layer, and the caller has to send the page itself."""
    layer: Any = getattr(scope.get("app"), "middleware_stack", None)
    found = False
    for _ in range(10):  # instrumentation may wrap it, or add another
        if isinstance(layer, ServerErrorMiddleware):
            layer.handler, found = layer.handler or functools.partial(_respond, layer), True
        layer = getattr(layer, "app", None)
    vars(error)[_PAGE] = page
    return found


async def _respond(layer: ServerErrorMiddleware, request: Request, error: Exception) -> Response:
    errors: list[BaseException] = [error]
    for each in errors:
        if page := vars(each).pop(_PAGE, None):
            return page  # type: ignore[no-any-return]
        around = (each.__cause__, each.__context__, *(each.exceptions if isinstance(each, BaseExceptionGroup) else ()))
        errors += [inner for inner in around if inner is not None and inner not in errors]
    return layer.error_response(request, error)
