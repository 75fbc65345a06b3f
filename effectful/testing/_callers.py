"""What stands in for the app's routes, its templates and its requests."""

import inspect
from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from typing import Any, TypeVar
from urllib.parse import urlencode

from starlette.requests import Request

from ..web._http.callers import Absent
from ..web._http.context import current_request
from ..web._http.offers import NO_SUPPLY, Home, Offer, Supply
from ..web._http.pages.templating import Templates
from ..web._http.settings import Settings
from ..web._runs import Dependencies

T = TypeVar("T")

_OURS = ("_stylesheet", "_buttons", "_url")
_NOTE = "effectful.testing drawing "


class Undrawn:
    """As `Templates`, but a page is only a note that leads back to its template and context."""

    def __init__(self, templates: Templates, *, checked: bool) -> None:
        self.speaking = templates.speaking
        self._templates = templates if checked else None
        self._drawings: list[tuple[str, dict[str, object]]] = []

    def expect(self, name: str) -> None:
        if self._templates:
            self._templates.expect(name)

    def render(self, name: str, /, **context: object) -> str:
        self.expect(name)
        if context.get("stylesheet") == context.get("_stylesheet"):  # or it is the flow's own
            context.pop("stylesheet", None)
        self._drawings.append((name, {key: value for key, value in context.items() if key not in _OURS}))
        return f"{_NOTE}{len(self._drawings) - 1}"

    def behind(self, body: bytes) -> tuple[str, dict[str, object]] | None:
        return self._drawings[int(body[len(_NOTE) :])] if body.startswith(_NOTE.encode()) else None


class Given(Supply):
    """The values that the test gives, over those that the app's own supply solves."""

    def __init__(self, offer: "Offered", solved: Supply) -> None:
        self.own: Mapping[str, object] | None = None
        """Those of a tab, if the work is for one."""
        self._offer = offer
        self._solved = solved

    @property
    def tasks(self) -> Sequence[Callable[[], Awaitable[None]]]:  # type: ignore[override]
        return self._solved.tasks

    def settle(self, *, stored: bool) -> None:
        self._solved.settle(stored=stored)

    def run(self, work: Callable[[Dependencies], Awaitable[T]]) -> Awaitable[T]:
        return self._solved.run(lambda solved: work(self._over(solved)))

    def _over(self, solved: Dependencies) -> Dependencies:
        offer = self._offer
        shared = {name: each for name, each in (solved.values or {}).items() if name not in solved.attended_only}
        shared |= offer.shared()
        stand_ins = solved.values if self.own is None else None  # for those that need a request
        given = {**(stand_ins or {}), **shared, **(self.own or {})}
        values = {name: value for name, value in given.items() if name in offer.takes}
        offer.attended |= values.keys() - shared.keys()
        return Dependencies(offer.flow, values, frozenset(offer.attended - shared.keys()), solved.transactional)


class Offered(Offer):
    """A flow whose dependencies the test gives. `shared()` has those that need no request."""

    def __init__(self, own: Offer, shared: Callable[[], Mapping[str, object]], *, solving: bool = False) -> None:
        super().__init__(own.flow, own.path, own.name)
        self._own = own
        self._solving = solving
        self.limits, self.key = own.limits, own.key
        self.shared = shared
        self.takes = inspect.signature(own.flow).parameters.keys()
        self.attended: set[str] = set()

    def unattended(self, stand_in: Callable[[], Request], home: Home, *, starting: bool = False) -> Supply:
        return Given(self, self._own.unattended(stand_in, home, starting=starting) if self._solving else NO_SUPPLY)

    def prepared(self, arguments: Mapping[str, object]) -> tuple[str, dict[str, object], list[tuple[str, str]]]:
        return self._own.prepared(arguments)


def _check_given(flow: Callable[..., object], given: Container[str]) -> None:
    """A default such as `Depends(is_admin)` would otherwise be the parameter's value, and a true one."""
    wrapped = hasattr(flow, "__wrapped__")  # a decorator may pass arguments of its own
    missing = [
        f"`{name}`"
        for name, each in inspect.signature(flow).parameters.items()
        if name not in given and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        if (each.default is each.empty and not wrapped) or type(each.default).__module__ == "fastapi.params"
    ]
    if missing:
        raise TypeError(
            f"{getattr(flow, '__name__', 'the flow')}() has no value for {', '.join(missing)}. A driver solves no "
            "dependencies: give each by name, in the arguments or in the dependencies= of Driver() or open(). "
            "With Driver(flows, app=app), it solves those that need no request."
        )


class Visitor(Absent):
    """A tab's request. It is as bare as that of a step without one, but for its query and its form."""

    present = True

    def __init__(
        self, settings: Settings, home: Home, browser: str, user: str | None, dependencies: Mapping[str, object]
    ) -> None:
        super().__init__(settings, settings.offer_at(home), home, browser, user)
        if isinstance(self.supply, Given):
            self.supply.own = dependencies
        self.arrival = self.stand_in()

    def bring(self, query: str, form: Mapping[str, Sequence[object]] | None) -> None:
        scope, body = {**self.scope, "query_string": query.encode()}, urlencode(form or {}, doseq=True).encode()
        if form is not None:
            content_type = (b"content-type", b"application/x-www-form-urlencoded")
            scope |= {"method": "POST", "headers": [*scope["headers"], content_type]}

        async def receive() -> dict[str, object]:
            return {"type": "http.request", "body": body}

        self.arrival = Request(scope, receive)

    async def within(self, work: Callable[[Dependencies], Awaitable[T]]) -> T:
        """A request that the test has bound takes the place of the bare one."""
        assert isinstance(self.arrival, Request)
        with current_request.bind(next(iter(current_request.values()), self.arrival)):
            return await super().within(work)

    def begin(self, arguments: Mapping[str, object] | None, dependencies: Dependencies) -> Any:
        assert self.offer
        if arguments is not None:
            _check_given(self.offer.flow, {*arguments, *(dependencies.values or ())})
        return super().begin(arguments, dependencies)

    async def conclude(self) -> None:
        return None
