"""Who is asking: the browser, the signed-in user, the site that the request came from, and the kind of client."""

import functools
import hashlib
import inspect
import re
from urllib.parse import unquote_plus, urlsplit

from starlette.datastructures import URL
from starlette.types import Receive, Scope

from ..._runs import Limits, random_text
from ..._runs.questions import BACK, CARRY_ON, CHANGE, EXTEND
from ..errors import PageForbidden, PageNotFound
from ..pages.responses import Header
from ..settings import Settings, signed_in_user, user_id
from .addresses import Address, Use, parse, quoted
from .bodies import FlowRequest
from .submissions import is_json
from .texts import query_in_utf8

# The library's own parameters in a query, besides the commands. The flow and the app never see them.
ANEW = "_anew"  # start, although a commit is unfinished
HIDE = "_hide"  # the form's password fields, for when its run is gone
PARKED = "_parked"  # stands for a query that is too long for an address
POLL = "_poll"  # the page is asking whether the wait is over
PRESS = "_press"  # on the way back to a wait: one of its buttons
UNUSED = "_unused"  # say that the answer which led here was not used

_OWN = frozenset(name.encode() for name in (ANEW, BACK, CARRY_ON, CHANGE, EXTEND, HIDE, PARKED, POLL, PRESS, UNUSED))
_COOKIE = "effectful"
_COOKIE_AGE = 400 * 24 * 3600  # the longest that browsers allow
_BROWSER = re.compile(r"[\w-]{32}", re.ASCII)


class Visitor:
    """One request's view of a flow. `path` is where that flow starts, as the browser sees it, not yet quoted."""

    def __init__(
        self, settings: Settings, scope: Scope, receive: Receive, path: str, limits: Limits | None = None
    ) -> None:
        self.settings = settings
        self.parameters: dict[str, str] = {}
        self.scope = self._without_own_parameters(scope) if b"_" in scope["query_string"] else scope
        if b"charset=" in (query := self.scope["query_string"]):
            self.scope = {**self.scope, "query_string": query_in_utf8(query)}
        self.start = quoted(path)
        self.headers = _headers(list(scope["headers"]))
        self._secure = scope.get("scheme") == "https" or (settings.base_url or "").startswith("https:")
        self.limits = limits or settings.engine.limits
        self.request = FlowRequest(self.scope, receive, self.headers, self.limits)
        self.by_htmx, self.by_turbo = b"hx-request" in self.headers, b"x-turbo-request-id" in self.headers
        # If `Accept` does not say, a client that sends JSON gets it.
        preferred = _prefers_json(self.headers.get(b"accept", b""))
        self.wants_json = is_json(self.request.media_type) if preferred is None else preferred
        sent = [each for each in self.cookies(_COOKIE) if _BROWSER.fullmatch(each)]
        self.known = bool(sent)
        self.browser = sent[-1] if sent else random_text(24)
        self.user: str | None = None

    def _without_own_parameters(self, scope: Scope) -> Scope:
        others = []
        for pair in scope["query_string"].split(b"&"):
            name, _, value = pair.partition(b"=")
            if name in _OWN:
                self.parameters[name.decode()] = unquote_plus(value.decode("latin-1"))
            else:
                others.append(pair)
        return {**scope, "query_string": b"&".join(others)} if self.parameters else scope

    def set_query(self, query: bytes) -> None:
        self.scope = self.request.scope = {**self.scope, "query_string": query}
        for cached in ("_query_params", "_url"):
            vars(self.request).pop(cached, None)

    @property
    def origin(self) -> str:
        scope = self.scope
        server = scope.get("server")
        return self.settings.base_url or _origin(scope["scheme"], self.headers.get(b"host"), server and (*server,))

    # The user

    async def identify(self) -> None:
        if self.settings.user is signed_in_user and "user" not in self.scope:
            return
        user = self.settings.user(self.request)
        if user is not None and inspect.isawaitable(user):
            user = await user
        self.user = user_id(user, "Flows(user=...) must return")

    def _without_cookies(self) -> str | None:
        """What stands for the browser of a client that `user=` identifies. No cookie can have this form."""
        if self.user is None or self.settings.user is signed_in_user:
            return None
        return ":" + hashlib.blake2b(self.user.encode(errors="replace"), digest_size=16).hexdigest()

    def arrive(self) -> None:
        """At an address that was not signed for any browser."""
        if b"cookie" not in self.headers:
            self.browser = self._without_cookies() or self.browser

    @property
    def keeps_cookies(self) -> bool:
        return not self.browser.startswith(":")

    # Cookies

    def cookies(self, name: str) -> list[str]:
        # On HTTPS the prefix keeps a neighbouring subdomain from planting a cookie that it knows.
        found = _cookie_pattern(name, self._secure).findall(self.headers.get(b"cookie", b""))
        return [each.decode() for each in found]

    def cookie(self, name: str = _COOKIE, value: str | None = None) -> list[Header]:
        """The header that sets it, which a client without cookies does not get."""
        if not self.keeps_cookies:
            return []
        same_site, secure, settings = "Lax", self._secure, self.settings
        # A browser sends `Sec-Fetch-Dest` over plain HTTP only to its own machine, where it also takes secure cookies.
        if (settings.post_from or settings.framed_by) and (secure or b"sec-fetch-dest" in self.headers):
            same_site, secure = (
                "None; Partitioned" if self.headers.get(b"sec-fetch-dest") == b"iframe" else "None",
                True,
            )
        text = f"{'__Host-' * self._secure}{name}={value or self.browser}; Path=/; Max-Age={_COOKIE_AGE}; HttpOnly"
        return [(b"set-cookie", f"{text}; SameSite={same_site}{'; Secure' * secure}".encode())]

    # Addresses

    def url(self, use: Use, run: str, page: str) -> str:
        return self.settings.signatures.url(Address(use, run, page), self.start, self.browser)

    def address(self, token: str) -> Address:
        address = parse(token)
        if address is None:
            raise PageNotFound("The address is incomplete or mistyped.")
        verify = functools.partial(self.settings.signatures.verify, token, address, self.start.rstrip("/"))
        if address.use is Use.USER:
            if self.user is None or not verify(self.user):
                raise PageForbidden("It belongs to someone who is not signed in here.")
            self.arrive()
        elif not verify(self.browser):
            if (browser := self._without_cookies()) and verify(browser):
                self.browser = browser
            elif self.known or address.use is Use.LINK:
                raise PageForbidden("The address belongs to another browser, or has been altered.")
            else:
                raise PageForbidden(
                    "It was opened in another browser, or this browser does not keep cookies for the site."
                )
        elif address.use is Use.LINK:
            self.arrive()
        return address

    def is_cross_site(self) -> bool:
        """A request that names no origin is not a browser's, and cannot carry someone else's cookie."""
        site, origin = self.headers.get(b"sec-fetch-site"), self.headers.get(b"origin")
        if site is not None:
            return site not in (b"same-origin", b"none")
        if origin is None:
            return False
        host = origin.partition(b"://")[2].lower()
        own = (self.headers.get(b"host", b"").lower(), urlsplit(self.settings.base_url or "").netloc.lower().encode())
        return not host or host not in own

    def check_origin(self) -> None:
        if self.is_cross_site() and self.headers.get(b"origin", b"").decode("latin-1") not in self.settings.post_from:
            raise PageForbidden("The form was sent from another site.")


@functools.cache
def _cookie_pattern(name: str, secure: bool) -> re.Pattern[bytes]:
    return re.compile(rb"(?:^|;)\s*%b=([\w.-]+)\s*(?=;|$)" % f"{'__Host-' * secure}{name}".encode())


@functools.lru_cache(maxsize=64)
def _origin(scheme: str, host: bytes | None, server: tuple[str, int] | None) -> str:
    url = URL(scope={"scheme": scheme, "server": server, "path": "/", "headers": [(b"host", host)] if host else []})
    return f"{url.scheme}://{url.netloc}"


@functools.lru_cache(maxsize=64)
def _prefers_json(accept: bytes) -> bool | None:
    """The more specific range counts, and between equal weights, the more specific and then the earlier."""
    ranges = {}
    for position, item in enumerate(accept[:1000].lower().replace(b" ", b"").split(b",")):
        weight = re.search(rb";q=(\d(?:\.\d*)?)", item)
        ranges[item.partition(b";")[0]] = float(weight[1]) if weight else 1.0, -position

    def rank(*names: bytes) -> tuple[float, int, int]:
        found = ((ranges[name][0], -vague, ranges[name][1]) for vague, name in enumerate(names) if name in ranges)
        return next(found, (0.0, 0, 0))

    json, html = rank(b"application/json", b"application/*", b"*/*"), rank(b"text/html", b"text/*", b"*/*")
    return None if json == html else json > html and json[0] > 0


def _headers(raw: list[Header]) -> dict[bytes, bytes]:
    """Of a repeated header the first counts, as in Starlette. HTTP/2 may send each cookie in a header of its own."""
    headers = dict(reversed(raw))
    if len(headers) < len(raw) and b"cookie" in headers:
        headers[b"cookie"] = b";".join(value for name, value in raw if name == b"cookie")
    return headers
