"""The stream of the current response, as a flow sees it."""

import asyncio
from collections.abc import Awaitable
from typing import NoReturn

from .replies import Reply


class Output:
    """What a step writes goes to the client at once, and the next page follows it in the same response.

    If the client has gone, or there never was one, writing does nothing, and the step goes on.
    """

    def __init__(self, reply: Reply | None) -> None:
        self._reply = reply or Reply(None)

    def write(self, html: str | bytes) -> Awaitable[None]:
        """Send HTML as it is, so escape users' text first. Awaiting the result waits until it has been sent."""
        if not isinstance(html, str | bytes):
            raise TypeError(f"output takes str or bytes, not {type(html).__name__}")
        return asyncio.shield(self._reply.stream(html.encode() if isinstance(html, str) else html))

    def __reduce__(self) -> NoReturn:
        raise TypeError("the output ends with its response; after a suspension use output.get() again")
