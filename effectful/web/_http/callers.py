"""A request, or the lack of one, as the engine sees it."""

import contextlib
import functools
import inspect
import logging
import uuid
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Self, TypeVar
from urllib.parse import quote, unquote, urlsplit

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Router
from starlette.types import Scope

from .._forms.wording.speech import Message
from .._runs import Addressee, CurrentRun, Dependencies, Frozen, Kind
from .._runs.uploads import reader
from .context import current_request, output
from .offers import Home, Offer, Supply
from .pages.deliveries import Delivery, Parcel
from .pages.output import Output
from .pages.own import Rendered, easel
from .pages.replies import Reply
from .pages.responses import Header, View, freeze, own_headers
from .pages.templating import ours, stylesheet_at
from .requests.addresses import Address, Use
from .requests.visitors import PRESS, Visitor
from .settings import Settings

T = TypeVar("T")

_USES = {Kind.POST: Use.PAGE, Kind.RETURN: Use.RETURN, Kind.LINK: Use.LINK, Kind.WAIT: Use.WAIT}
_PLAIN = (str, int, float, uuid.UUID)


class WayBack(str):
    """The address by which another site sends the visitor back to a wait."""

    _buttons: tuple[str, ...]

    def __new__(cls, url: str, buttons: tuple[str, ...]) -> Self:
        self = super().__new__(cls, url)
        self._buttons = buttons
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def pressing(self, button: str) -> str:
        """The same, but coming back by it presses one of the wait's buttons, unless the event is there already."""
        if button not in self._buttons:
            raise ValueError(f"url.pressing({button!r}) needs that button: pass buttons=[{button!r}] to receive()")
        return f"{self}?{PRESS}={quote(button, safe='')}"


class _Caller:
    browser: str
    user: str | None
    start: str
    present: bool
    arrival: object = None

    def __init__(self, settings: Settings, offer: Offer | None, supply: Supply, reply: Reply | None) -> None:
        self.settings = settings
        self.offer = offer
        self.supply = supply
        self.defaults: Mapping[str, object] = {}
        self.cookies: list[Header] = []
        self.tasks: list[Callable[[], Awaitable[None]]] = []
        """Of the responses that have been stored."""
        self._reply = reply
        self._unsettled: list[Callable[[], Awaitable[None]]] = []
        self._settled_cookies = 0

    @property
    def place(self) -> Home:
        raise NotImplementedError

    @property
    def scope(self) -> Scope:
        raise NotImplementedError

    @property
    def home(self) -> tuple[Any, ...]:
        return (*self.place,)

    @property
    def flow(self) -> str:
        return self.place.name

    async def within(self, work: Callable[[Dependencies], Awaitable[T]]) -> T:
        async def bound(
            dependencies: Dependencies,
        ) -> T:  # inside the dependencies, which may have bindings of their own to end
            with output.bind(Output(self._reply)), easel.bind(self), self.settings.templates.speaking():
                return await work(dependencies)

        return await self.supply.run(bound)

    def draw(self, template: str, context: Mapping[str, object]) -> str:
        return self.settings.templates.render(template, **{**ours(stylesheet=stylesheet_at(self.start)), **context})

    def expect(self, template: str) -> None:
        self.settings.templates.expect(template)

    def begin(self, arguments: Mapping[str, object] | None, dependencies: Dependencies) -> Any:
        assert self.offer
        if arguments is None:
            arguments = {name: self.scope["path_params"][name] for name in self.offer.parameters}
        return self.offer.flow(**arguments, **dependencies.values or {})

    async def make(
        self, run: CurrentRun, page_id: str, kind: str, page: Callable[[Any], Any], buttons: Any, to: Addressee
    ) -> Frozen:
        home = Home(*to.home)
        address = functools.partial(self.settings.signatures.url, start=home.start, browser=to.browser)
        if not home.path:
            raise RuntimeError(f"{home.name}() has a page with an address, so it needs a route from flows.route()")
        url = address(Address(_USES[kind], run.id, page_id))
        if kind in (Kind.LINK, Kind.WAIT):
            if not home.origin:
                raise RuntimeError("a link from a run that no browser has opened needs Flows(base_url=...)")
            url = home.origin + url
        if kind == Kind.WAIT:
            url = WayBack(url, buttons)
        elif buttons:
            self.defaults = ours(buttons=buttons, url=address(Address(Use.PAGE, run.id, page_id)))
        try:
            response = page(url)
            if not isinstance(response, Response) and inspect.isawaitable(response):
                response = await response
        finally:
            self.defaults = {}
        return await self._freeze(run, response, f"the page given to {'receive' if kind == Kind.WAIT else 'suspend'}()")

    async def freeze(self, run: CurrentRun, response: object, *, due: bool) -> Frozen:
        if run.is_child and not isinstance(response, Response):
            return (await self._last_words(run, Message("Thank you")))._replace(result=response)
        if response is None and (due or not self.present):  # such a flow may have nothing to say to anybody
            return await self._last_words(run, Message("Finished"))
        return await self._freeze(run, response, f"the flow at {run.route}")

    async def _last_words(self, run: CurrentRun, title: str) -> Frozen:
        """No deploy can make this page stale, so without a request it is not drawn until somebody looks at it."""
        page = Rendered("message.html", {"title": title})
        if page.is_undrawn and not page.bindings:
            return Frozen((*own_headers(page.status_code, page.raw_headers, b"")[0],), page.drawing)
        return await self._freeze(run, page, "")

    async def _freeze(self, run: CurrentRun, response: object, what: str) -> Frozen:
        if not isinstance(response, Response):
            raise TypeError(f"{what} must return a Response, such as HTMLResponse(...), not {type(response).__name__}")
        drawing = None
        if isinstance(response, Rendered) and response.is_undrawn:
            self.expect(response.template)
            drawing = response.drawing
            with contextlib.suppress(Exception):  # for when a deploy has made the drawing stale. It may need a request.
                _ = response.body
        elif isinstance(response, Rendered) and response.body is response.drawn:
            if not self.present or b"nonce" in response.drawn:
                drawing = response.drawing
            if drawing is None and b"nonce=" in response.drawn:
                run.log(logging.WARNING, f"cannot store what it gave {response.template}, so its nonce will not match")
        if isinstance(response, Rendered) and response.is_undrawn:
            view, cookies = own_headers(response.status_code, response.raw_headers, b"")
        else:
            view, cookies = await freeze(response, self.scope, run.limits.page_size)
        self.cookies += cookies
        if response.background is not None:
            self._unsettled.append(functools.partial(self._afterwards, run, response.background))
        return Frozen((*view,), drawing)

    async def _afterwards(self, run: CurrentRun, task: Callable[[], Awaitable[None]]) -> None:
        with reader.bind(run.file), easel.bind(self):
            await task()

    def settle(self, *, stored: bool) -> None:
        self.supply.settle(stored=stored)
        if stored:
            self.tasks += self._unsettled
        else:
            del self.cookies[self._settled_cookies :]
        self._unsettled, self._settled_cookies = [], len(self.cookies)

    async def run_tasks(self) -> None:
        for task in (*self.tasks, *self.supply.tasks):
            await task()


class Present(_Caller):
    present = True

    def __init__(self, visitor: Visitor, offer: Offer, supply: Supply, reply: Reply) -> None:
        # Turbo takes only a redirect for the answer to a form, and a JSON client no HTML.
        super().__init__(visitor.settings, offer, supply, None if visitor.by_turbo or visitor.wants_json else reply)
        self.visitor = visitor
        self.browser, self.user, self.start = visitor.browser, visitor.user, visitor.start
        self.only_page: View | None = None
        """Of a run that never waited, and so is not stored."""
        self._parcel: Parcel | None = None

    @property
    def scope(self) -> Scope:
        return self.visitor.scope

    @property
    def arrival(self) -> object:  # type: ignore[override]
        return self.visitor.request

    @property
    def place(self) -> Home:
        assert self.offer
        visitor, given = self.visitor, self.scope.get("path_params", {})
        parameters = {name: each if type(each) in _PLAIN else str(each) for name, each in given.items()}
        root = self.scope.get("app_root_path", self.scope.get("root_path", ""))
        return Home(
            self.offer.path, self.offer.name, visitor.start, visitor.origin, root, parameters, self.supply.query
        )

    def within(self, work: Callable[[Dependencies], Awaitable[T]]) -> Any:
        self._parcel = self._parcel or Parcel(self.visitor.request)
        return super().within(work)

    def takes(self, frozen: Frozen) -> bool:
        view = View.unpack(frozen.view or ())
        if self._reply and self._reply.streaming and (self._delivery() or view.after_output() is None):
            return False
        self.only_page = view
        return True

    def _delivery(self) -> Delivery | None:
        return self._parcel.close(self.cookies) if self._parcel else None

    async def conclude(self) -> tuple[Any, ...] | None:
        if delivery := self._delivery():  # whoever it signs in becomes the owner when it has arrived
            return (*delivery,)
        await self.visitor.identify()
        self.user = self.visitor.user
        return None


class Absent(_Caller):
    """For a step without a request. It acts for the browser that had the run last."""

    present = False

    def __init__(
        self,
        settings: Settings,
        offer: Offer | None,
        home: Home,
        browser: str,
        user: str | None,
        *,
        starting: bool = False,
    ) -> None:
        self._home = home
        self.settings = settings
        super().__init__(
            settings, offer, offer.unattended(self.stand_in, home, starting=starting) if offer else Supply(), None
        )
        self.browser, self.user, self.start = browser, user, home.start

    @property
    def place(self) -> Home:
        return self._home

    @property
    def scope(self) -> Scope:
        home, app = self._home, self.settings.app
        origin = urlsplit(self.settings.base_url or home.origin or "http://localhost")
        return {
            "type": "http",
            "method": "GET",
            "scheme": origin.scheme,
            "headers": [(b"host", origin.netloc.encode())],
            "path": unquote(home.start) or "/",
            "root_path": home.root_path,
            "query_string": b"",
            "path_params": dict(home.parameters),
            **({"app": app} if app is not None else {}),
            "router": getattr(app, "router", None) or Router(self.settings.routes),
        }

    def stand_in(self) -> Request:
        return Request(self.scope)

    def draw(self, template: str, context: Mapping[str, object]) -> str:
        with current_request.bind(self.stand_in()):
            return super().draw(template, context)

    def takes(self, frozen: Frozen) -> bool:
        return False

    async def conclude(self) -> tuple[Any, ...] | None:
        return (*Delivery(list(self.cookies)),) if self.cookies else None
