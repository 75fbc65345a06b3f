"""A refusal for a JSON client, as RFC 9457 has it. Clients tell problems apart by `type`, so a kind never changes."""

import json
import re

from ..._forms.wording.speech import current_speech
from ..errors import FlowError
from .responses import Header, View

_PROBLEM: Header = (b"content-type", b"application/problem+json")
_BY_STATUS = {405: "method-not-allowed", 415: "unsupported-media-type"}


def problem(kind: str, status: int, title: str, detail: str, *headers: Header, **more: object) -> View:
    say = current_speech().say
    content = {"type": f"urn:effectful:problem:{kind}", "title": say(title), "status": status, "detail": say(detail)}
    return View(status, [_PROBLEM, *headers], json.dumps(content | more, default=str).encode())


def kind_of(error: FlowError) -> str:
    """`PageExpired` is "page-expired"."""
    if type(error) is FlowError:
        return _BY_STATUS.get(error.status_code, "bad-request")
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", type(error).__name__).lower()
