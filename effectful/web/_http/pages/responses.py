"""Responses as values: what is stored of one, and how it is sent."""

import asyncio
import copy
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple, TypeAlias

from starlette.responses import Response
from starlette.types import Message as Event
from starlette.types import Scope

from ..._forms.wording.speech import Message
from ..._runs import size_in_words
from ..errors import LimitExceeded
from .templating import STYLES

Header: TypeAlias = tuple[bytes, bytes]

HTML: Header = (b"content-type", b"text/html; charset=utf-8")
_NO_STORE = (b"cache-control", b"no-store")
_NO_REFERER = (b"referrer-policy", b"same-origin")
_DEFAULTS = (_NO_REFERER, (b"x-content-type-options", b"nosniff"))
NO_FRAMES: Header = (b"x-frame-options", b"SAMEORIGIN")
_TEXT = (b"text/plain; charset=utf-8", b"application/json")
_REPLACED = frozenset({b"content-length", b"cache-control", b"set-cookie", b"accept-ranges"})
_OWN_RESPONSE = frozenset({b"location", b"content-disposition", b"content-encoding", b"content-security-policy"})


class View(NamedTuple):
    """A response without its cookies. Those are sent once, and not each time the page is shown."""

    status: int
    headers: Sequence[Header]
    body: bytes

    @classmethod
    def unpack(cls, packed: tuple[Any, ...]) -> "View":
        """From the store. Format 1 has the body in two parts, without the packaged styles between them."""
        return cls(packed[0], packed[1], STYLES.join(packed[2:]))

    def after_output(self) -> bytes | None:
        """The body as the end of an HTML stream, or None if it needs a response of its own."""
        headers = dict(self.headers)
        if not _OWN_RESPONSE.isdisjoint(headers):
            return None
        if HTML in self.headers:
            return self.body
        if headers.get(b"content-type") in _TEXT:
            return b"<pre>%b</pre>" % escape(self.body.decode(errors="replace"), quote=False).encode()
        return None


def redirect(url: str) -> View:
    return View(303, [(b"location", url.encode())], b"")


def html_view(html: str, status: int = 200, *headers: Header) -> View:
    # A refused answer is shown again, and may hold half of a surrogate pair.
    return View(status, [HTML, *headers], html.encode(errors="replace"))


def onward(url: str) -> bytes:
    """A redirect, for the end of an HTML stream."""
    url = escape(url)
    return f'<meta http-equiv="refresh" content="0;url={url}"><p><a href="{url}">Continue</a></p>'.encode()


def protected(headers: Sequence[Header], framing: Header | None) -> list[Header]:
    """With what keeps a page out of caches and frames, and its address out of `Referer`."""
    if len(headers) == 1 and headers[0][0] == b"location":  # there is no body to sniff or to frame
        return [*headers, _NO_STORE, _NO_REFERER]
    own = dict(headers)
    added = [item for item in _DEFAULTS if item[0] not in own]
    if framing and lacks(headers, framing):
        added.append(framing)
    return [*headers, _NO_STORE, *added]


def lacks(headers: Sequence[Header], framing: Header) -> bool:
    """A response may have several security policies, and one that says nothing of frames leaves room for ours."""
    for name, value in headers:
        if name.lower() == framing[0] and (framing is NO_FRAMES or b"frame-ancestors" in value.lower()):
            return False
    return True


async def freeze(response: Response, scope: Scope, limit: int) -> tuple[View, list[Header]]:
    """The response's view and its cookies. A streaming or file response is read to its end."""
    if hasattr(response, "body"):
        status, headers, body = response.status_code, response.raw_headers, bytes(response.body)
        _check_size(len(body), limit)
    else:
        status, headers, body = await _play(response, scope, limit)
    return own_headers(status, headers, body)


def own_headers(status: int, headers: Sequence[Header], body: bytes) -> tuple[View, list[Header]]:
    view = View(status, [header for header in headers if header[0] not in _REPLACED], body)
    return view, [header for header in headers if header[0] == b"set-cookie"]


async def _play(response: Response, scope: Scope, limit: int) -> tuple[int, list[Header], bytes]:
    start: Event = {}
    body = bytearray()

    async def never() -> Event:
        return await asyncio.Future[Event]()

    async def collect(message: Event) -> None:
        if message["type"] == "http.response.start":
            start.update(message)
        body.extend(message.get("body", b""))
        _check_size(len(body), limit)

    plain = {**scope, "method": "GET", "headers": [], "extensions": {}, "asgi": {"spec_version": "2.4"}}
    response = copy.copy(response)
    response.background = None  # it runs once the page is stored
    await response(plain, never, collect)
    return start["status"], list(start["headers"]), bytes(body)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise LimitExceeded(
            "page_size", Message("The next page is over its limit of {size}.", size=size_in_words(limit))
        )
