"""Responses. The templates are the console's own, so an app's layout, which may need a visitor, is not used."""

import functools
import hashlib
from collections.abc import Mapping
from importlib import resources
from urllib.parse import urlencode

import jinja2
from starlette.responses import HTMLResponse, RedirectResponse, Response

from .._http.requests.addresses import quoted

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@functools.cache
def _stylesheet() -> bytes:
    return resources.files(__package__).joinpath("templates", "console.css").read_bytes()


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = "{:,}".format
    environment.globals["style_version"] = hashlib.sha256(_stylesheet()).hexdigest()[:12]
    return environment


class Canvas:
    def __init__(self, root_path: str) -> None:
        self._root = quoted(root_path).rstrip("/")

    def url(self, path: str, **query: str) -> str:
        encoded = urlencode({name: value for name, value in query.items() if value}, errors="replace")
        return f"{self._root}{path}{'?' * bool(encoded)}{encoded}"

    def page(self, template: str, status: int = 200, /, **context: object) -> Response:
        html = _environment().get_template(template).render(url=self.url, **context)
        return HTMLResponse(html.encode(errors="replace"), status, HEADERS)

    def message(self, status: int, title: str, text: str, headers: Mapping[str, str] = {}) -> Response:
        response = self.page("message.html", status, heading=title, text=text)
        response.headers.update(headers)
        return response

    def redirect(self, path: str, **query: str) -> Response:
        return RedirectResponse(self.url(path, **query), 303, HEADERS)

    def stylesheet(self) -> Response:
        return Response(_stylesheet(), 200, {**HEADERS, "Cache-Control": "private, max-age=86400"}, "text/css")
