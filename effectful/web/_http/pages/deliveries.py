"""What a step hands to the browser besides its page: cookies, and changes to Starlette's `request.session`.

The response that carries them may never arrive, as when a second click on "Sign in" cancels the first. So they wait
in the run's status, and go with every redirect to their page, until the browser has fetched it. After that they are
forgotten, so that an old submission cannot sign anybody in again.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from starlette.requests import Request

from .responses import Header


class Delivery(NamedTuple):
    cookies: Sequence[Header] = ()
    changed: Mapping[str, object] = {}
    removed: Sequence[str] = ()

    def make(self, request: Request) -> Sequence[Header]:
        """Change the request's session, and return the cookies to send."""
        session = _session(request)
        if self.changed:
            session.update(self.changed)
        for key in self.removed:
            session.pop(key, None)
        return self.cookies


class Parcel:
    """Gathers a delivery while a step runs."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._before = copy.deepcopy(before) if (before := dict(_session(request))) else before

    def close(self, cookies: Sequence[Header]) -> Delivery | None:
        before, now = self._before, dict(_session(self._request))
        if not (cookies or before or now):
            return None
        changed = {key: value for key, value in now.items() if key not in before or before[key] != value}
        delivery = Delivery(list(cookies), changed, [key for key in before if key not in now])
        return delivery if any(delivery) else None


def _session(request: Request) -> dict[str, Any]:
    session = request.scope.get("session")
    return session if isinstance(session, dict) else {}
