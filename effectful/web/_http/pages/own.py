"""The pages that a flow makes itself: `suspend`, and `render`.

`suspend` is a frame of stored flows. So it keeps its name, its `shift0` statement, and its locals after that.
"""

import copyreg
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, Literal, Protocol

from starlette.middleware.sessions import Session
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from effectful import resumable, shift0
from effectful._control.bindings import bindings_inside

from ..._runs import FLOW, Kind, Local, bound, current_step, own_page, sealed_drawing, sealing
from .templating import Templates


class Easel(Protocol):
    """What `render` draws with."""

    present: bool
    defaults: Mapping[str, object]

    def draw(self, template: str, context: Mapping[str, object]) -> str: ...


class _Packaged:
    present = True
    defaults: Mapping[str, object] = {}
    _templates = Templates()

    def draw(self, template: str, context: Mapping[str, object]) -> str:
        return self._templates.render(template, **context)


easel: Local[Easel] = Local("effectful.web.easel", _Packaged())


@resumable
async def suspend(
    page: Callable[[str], Response | Awaitable[Response]],
    *,
    method: Literal["POST", "GET"] = "POST",
    anywhere: bool = False,
    buttons: Iterable[str] = (),
) -> Request:
    """Call `page(url)` once, send its response, and return the request that later arrives at `url`.

    With `method="GET"`, `url` is for another site to send the browser back to. With `anywhere=True` it is an
    absolute link, for an e-mail, that works once and in any browser; the response is what this browser sees meanwhile.
    Posting one of `buttons` as `_button` to the page's own address raises `Pressed`. `message.html` shows them.
    """
    if method not in ("POST", "GET") or (anywhere and method != "POST"):
        raise ValueError(f'suspend() takes method="POST" or "GET", and with anywhere=True only "POST", not {method!r}')
    if not callable(page) or isinstance(page, Response):
        raise TypeError(f"suspend() takes a function of the URL, as in `lambda url: HTMLResponse(...)`, not {page!r}")
    waiting = await own_page(page, Kind.LINK if anywhere else Kind.RETURN if method == "GET" else Kind.POST, buttons)
    request: Request = await shift0(FLOW, waiting)
    await current_step().arrive()
    return request


def render(template: str, /, **context: object) -> HTMLResponse:
    """A page from one of the templates that `ask` and `choose` use, for `suspend` or for the end of a flow.

    It stays as the step drew it, but for a CSP nonce. In a step without a request it is drawn when it is shown.
    """
    return Rendered(template, context)


class Rendered(HTMLResponse):
    """Its body is drawn at once if there is a request, and otherwise only if somebody reads it."""

    def __init__(self, template: str, context: Mapping[str, object]) -> None:
        self._easel = easel.get()
        self.template, self.context = template, {**self._easel.defaults, **context}
        self.bindings = bindings_inside(FLOW)
        self.drawing = self._sealed()
        """All that is needed to draw it again, as it was before any iterator in it was used."""
        self.drawn: bytes | None = None
        if self._easel.present or self.drawing is None:
            self.drawn = self._easel.draw(template, self.context).encode(errors="replace")
        super().__init__(self.drawn or b"")
        if self.drawn is None:
            del self.body, self.headers["content-length"]

    def __getattr__(self, name: str) -> bytes:
        if name != "body":
            raise AttributeError(name)
        with bound(self.bindings):
            self.body = self.drawn = self._easel.draw(self.template, self.context).encode(errors="replace")
        return self.drawn

    @property
    def is_undrawn(self) -> bool:
        return "body" not in vars(self)

    def _sealed(self) -> bytes | None:
        context = {name: value for name, value in self.context.items() if not isinstance(value, Request)}
        return sealed_drawing((self.template, context), self.bindings)

    def __reduce__(self) -> tuple[Any, ...]:
        """In a local, it is stored as any other response."""
        kept = {name: getattr(self, name) for name in ("status_code", "background", "body", "raw_headers")}
        return HTMLResponse, (), kept


def _reduce_session(session: Session) -> Any:
    """A stored copy would take later changes, such as a sign-in, and lose them. Elsewhere it pickles as usual."""
    if sealing.get():
        raise TypeError("a session ends with its request; after a suspension use current_request.get().session")
    return object.__reduce_ex__(session, 2)


copyreg.pickle(Session, _reduce_session)
