"""A request whose body is read within the limits, and can then be read again."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from typing import NoReturn

from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive, Scope

from ..._forms.wording.speech import Message
from ..._runs import Limits, Spool, size_in_words
from ..errors import LimitExceeded

MULTIPART = "multipart/form-data"

_FIRST_PATIENCE, _PATIENCE = 1.0, 10.0  # seconds


class FlowRequest(Request):
    """A request that refuses a body as soon as it is known to be too large. The host's own limit stays.

    The body is kept, so the library, the app's `user` function and the flow can each read it, in any way. One with
    files is kept in a temporary file.
    """

    def __init__(self, scope: Scope, receive: Receive, headers: dict[bytes, bytes], limits: Limits) -> None:
        super().__init__(scope, receive)
        self.content_type = headers.get(b"content-type", b"").decode("latin-1")
        self.media_type = self.content_type.partition(";")[0].strip().lower()
        self.spools: list[Spool] = []
        """They end with the request."""
        self.form_limits: dict[str, int] = {}
        """The host's, by the names of the arguments of `form`."""
        self.comes_back = False
        """Whether its form is another site's, and answers no question."""
        self._declared = headers.get(b"content-length", b"")
        self._limits = limits
        self._whole: bytes | Spool | None = None
        self._more, self._refused = True, False

    async def body(self) -> bytes:
        whole = await self.receive_all()
        return whole if isinstance(whole, bytes) else b"".join([chunk async for chunk in whole.chunks()])

    async def stream(self) -> AsyncGenerator[bytes, None]:
        whole = await self.receive_all()
        if isinstance(whole, bytes):
            yield whole
        else:
            async for chunk in whole.chunks():
                yield chunk
        yield b""

    def declares_over(self, size: float) -> bool:
        declared = self._declared
        return declared.isdigit() and (len(declared) > 18 or int(declared) > size)

    async def receive_all(self) -> bytes | Spool:
        if self._whole is None:
            limits, files = self._limits, self.media_type == MULTIPART
            left = limits.body_size + limits.upload_size * files
            if self._refused or self.declares_over(left):
                raise too_large(limits, files)
            if files:
                self.spools.append(Spool())
            chunks = []
            while self._more:
                chunk = await self._next()
                if files:
                    await self.spools[0].add(chunk)
                else:
                    chunks.append(chunk)
                if (left := left - len(chunk)) < 0:
                    self._refused = True
                    raise too_large(limits, files)
            self._whole = self.spools[0] if files else b"".join(chunks)
        return self._whole

    async def regardless(self) -> AsyncGenerator[bytes, None]:
        """A body with files that was refused for its size, from its start, and for as long as it keeps coming.

        What has not been read yet is not kept.
        """
        if self.spools:
            async for chunk in self.spools[0].chunks():
                yield chunk
        patience = _FIRST_PATIENCE
        with contextlib.suppress(TimeoutError):
            while self._more:
                yield await asyncio.wait_for(self._next(), patience)
                patience = _PATIENCE

    async def _next(self) -> bytes:
        message = await self.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        self._more = message.get("more_body", False)
        chunk: bytes = message.get("body", b"")
        return chunk

    async def close(self) -> None:
        await super().close()
        while self.spools:
            spool = self.spools.pop()
            await asyncio.to_thread(spool.close) if spool.on_disk else spool.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a request ends with its response; after a suspension use current_request.get()")


def too_large(limits: Limits, files: bool) -> LimitExceeded:
    if files:
        text = Message("Files can be {size} at most. Choose a smaller one.", size=size_in_words(limits.upload_size))
        return LimitExceeded("upload_size", text)
    text = Message("A form can be {size} at most. Shorten your answers.", size=size_in_words(limits.body_size))
    return LimitExceeded("body_size", text)
