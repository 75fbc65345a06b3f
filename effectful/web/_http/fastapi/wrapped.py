"""From an ASGI app, which a flow is, to the response that a FastAPI route's handler has to return."""

import asyncio
from collections.abc import AsyncIterator
from urllib.parse import urlencode

from python_multipart.multipart import parse_options_header
from starlette.background import BackgroundTask
from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .internals import has_been_read, only_form_of


class Deferred(Response):
    """Nothing happens until it is sent."""

    def __init__(self, app: ASGIApp) -> None:
        super().__init__()
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)


async def inside_handler(app: ASGIApp, request: Request) -> Response:
    """For a route class of the app's own, which expects to surround the work, see its errors and edit its response."""
    sent: asyncio.Queue[Message | None] = asyncio.Queue()
    task = asyncio.ensure_future(app(request.scope, _replaying(request), sent.put))
    task.add_done_callback(lambda _: sent.put_nowait(None))

    async def finish() -> None:
        await task

    async def rest(message: Message | None) -> AsyncIterator[bytes]:
        while message:
            yield message["body"]
            message = await sent.get() if message.get("more_body") else None

    try:
        start = await sent.get()
        first = start and await sent.get()
    except asyncio.CancelledError:
        task.cancel()
        raise
    if not (start and first):
        await task
        raise RuntimeError("the flow's route has sent no response")
    if first.get("more_body"):
        response: Response = StreamingResponse(rest(first), start["status"], background=BackgroundTask(finish))
    else:
        response = Response(first["body"], start["status"], background=BackgroundTask(finish))
    response.raw_headers[:] = start["headers"]
    return response


def _replaying(request: Request) -> Receive:
    """The route class may have read the body, or have its own way to read it."""
    unread = type(request) is not Request or has_been_read(request)

    async def receive() -> Message:
        nonlocal unread
        if not unread:
            return await request.receive()
        unread = False
        if (form := only_form_of(request)) is not None:
            return {"type": "http.request", "body": await _encoded(form, request.headers["content-type"])}
        return {"type": "http.request", "body": await request.body()}

    return receive


async def _encoded(form: FormData, content_type: str) -> bytes:
    """Starlette keeps a form that it has parsed, but not its bytes."""
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if boundary is None:
        return urlencode(form.multi_items()).encode()
    parts = []
    for name, value in form.multi_items():
        if isinstance(value, str):
            escaped = name.replace("\\", "\\\\").replace('"', '\\"')
            headers, content = [(b"content-disposition", f'form-data; name="{escaped}"'.encode())], value.encode()
        else:
            await value.seek(0)
            headers, content = value.headers.raw, await value.read()
        head = b"".join(b"%b: %b\r\n" % header for header in headers)
        parts.append(b"--%b\r\n%b\r\n%b\r\n" % (boundary, head, content))
    return b"".join([*parts, b"--%b--\r\n" % boundary])
