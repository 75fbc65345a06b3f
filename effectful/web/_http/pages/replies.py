"""How one request is answered, whether or not a step has begun to stream."""

import asyncio
from collections.abc import Sequence

from starlette.types import Message, Send

from .responses import HTML, NO_FRAMES, Header, View, protected

_PATIENCE = 10.0  # seconds that a client may refuse to read before the step goes on without it


class Reply:
    def __init__(self, send: Send | None, *, head: bool = False, framing: Header | None = NO_FRAMES) -> None:
        self.cookies: list[Header] = []
        """And other headers that go with whatever is sent."""
        self._framing = framing
        self._send = send
        self._head = head
        self._last: asyncio.Task[None] | None = None

    @property
    def streaming(self) -> bool:
        return self._last is not None

    def stream(self, body: bytes, *, more: bool = True) -> asyncio.Task[None]:
        """Parts are sent in order, whether or not anybody waits for them."""
        self._last = asyncio.create_task(self._emit(self._last, body, more))
        return self._last

    async def finish(self, view: View, cookies: Sequence[Header] = ()) -> None:
        """Once streaming has begun, it is too late for anything but the body."""
        if self.streaming:
            await self.stream(view.body, more=False)
        elif send := self._send:
            headers = [*protected(view.headers, self._framing), *self.cookies, *cookies]
            if view.status not in (204, 304):
                headers.append((b"content-length", b"%d" % len(view.body)))
            await send({"type": "http.response.start", "status": view.status, "headers": headers})
            await send({"type": "http.response.body", "body": b"" if self._head else view.body})
        self.abandon()

    def abandon(self) -> None:
        self._send = None

    async def _emit(self, previous: asyncio.Task[None] | None, body: bytes, more: bool) -> None:
        if previous is None:
            headers = protected([HTML, (b"x-accel-buffering", b"no"), *self.cookies], self._framing)
            await self._try({"type": "http.response.start", "status": 200, "headers": headers})
        else:
            await previous
        await self._try({"type": "http.response.body", "body": body, "more_body": more})

    async def _try(self, message: Message) -> None:
        if self._send is not None:
            try:
                async with asyncio.timeout(_PATIENCE):
                    await self._send(message)
            except Exception:  # each server and middleware has its own way to say that the client has gone
                self.abandon()
