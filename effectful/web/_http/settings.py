"""What a `Flows` was configured with, and what it has learnt of its app, for the modules that do the work."""

import contextlib
import functools
import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.routing import BaseRoute

from .._runs import Engine, Limits
from .offers import Home, Offer
from .pages.responses import NO_FRAMES, Header
from .pages.templating import Templates
from .requests.addresses import Signatures

Identify: TypeAlias = Callable[[Request], object | Awaitable[object]]

_ORIGIN = re.compile(r"(https?)://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d+)?/?")


@dataclass
class Settings:
    templates: Templates
    user: Identify
    base_url: str | None
    post_from: frozenset[str]
    framed_by: frozenset[str]
    offers: list[Offer] = field(default_factory=list)
    routes: list[BaseRoute] = field(default_factory=list)
    app: Any = None
    """From the lifespan, or else the first request."""
    engine: Engine = field(init=False)

    @functools.cached_property
    def signatures(self) -> Signatures:
        return Signatures(self.engine.secrets)

    @functools.cached_property
    def framing(self) -> Header:
        if not self.framed_by:
            return NO_FRAMES
        return b"content-security-policy", " ".join(["frame-ancestors 'self'", *sorted(self.framed_by)]).encode()

    def limits_of(self, offer: Offer) -> Limits:
        return offer.limits or self.engine.limits

    def offer_at(self, home: Home) -> Offer | None:
        """A deploy may have changed its path or its name."""
        found = [offer for offer in self.offers if offer.path == home.path]
        named = [offer for offer in found or self.offers if offer.name == home.name]
        return next(iter(named or found), None)


def signed_in_user(request: Request) -> object:
    """The user that Starlette's `AuthenticationMiddleware` found, if there is one."""
    user = request.scope.get("user")
    if user is None or not getattr(user, "is_authenticated", True):
        return None
    if isinstance(user, str | int):
        return user
    for attribute in ("identity", "id", "username", "display_name"):
        with contextlib.suppress(AttributeError, NotImplementedError):
            return getattr(user, attribute)
    raise TypeError(f"cannot tell one {type(user).__name__} from another: pass Flows(user=lambda request: ...)")


def user_id(user: object, source: str) -> str | None:
    if user is not None and " at 0x" in str(user):  # it would be somebody else at every request
        raise TypeError(f"{source} the user's id, or None, not a {type(user).__name__}")
    return None if user is None else str(user)


def checked_origins(origins: Iterable[str], argument: str) -> frozenset[str]:
    """As browsers write them."""
    found = set()
    for origin in [origins] if isinstance(origins, str) else origins:
        if not (parts := _ORIGIN.fullmatch(str(origin).strip().lower())):
            raise ValueError(f"{argument}= takes origins such as 'https://partner.example', not {origin!r}")
        scheme, host, port = parts.groups("")
        found.add(f"{scheme}://{host}{'' if (scheme, port) in (('http', ':80'), ('https', ':443')) else port}")
    return frozenset(found)


def checked_base_url(base_url: str | None) -> str | None:
    if base_url is None:
        return None
    parts = urlsplit(base_url)
    if parts.scheme not in ("http", "https") or not parts.netloc or parts.path.strip("/"):
        raise ValueError(f"base_url= takes an origin such as 'https://shop.example', not {base_url!r}")
    return f"{parts.scheme}://{parts.netloc}"
