"""The stylesheet and the script of the library's pages. Each flow serves them, since the library has no route."""

import hashlib
import re
from importlib import resources

from starlette.types import Send

FOLDER = resources.files("effectful.web").joinpath("templates")

_NAME = re.compile(r"[0-9a-f]{12}\.(css|js)")


class Asset:
    def __init__(self, suffix: str, media_type: bytes) -> None:
        self.content = FOLDER.joinpath(f"pages.{suffix}").read_bytes()
        self._name = f"{hashlib.sha256(self.content).hexdigest()[:12]}.{suffix}"
        self._media_type = media_type

    def at(self, start: str) -> str:
        """Its address among those of the flow that starts there."""
        return f"{start.rstrip('/')}/-/{self._name}" if start else ""

    async def send(self, name: str, method: str, send: Send) -> None:
        """A stored page may name an earlier release's."""
        headers = [
            (b"content-type", self._media_type + b"; charset=utf-8"),
            (b"content-length", b"%d" % len(self.content)),
            (b"cache-control", b"public, max-age=31536000, immutable" if name == self._name else b"public, max-age=60"),
        ]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": b"" if method == "HEAD" else self.content})


CSS = Asset("css", b"text/css")
SCRIPT = Asset("js", b"text/javascript")


def named(token: str) -> Asset | None:
    found = _NAME.fullmatch(token)
    return found and (CSS if found[1] == "css" else SCRIPT)
