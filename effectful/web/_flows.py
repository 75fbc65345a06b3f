"""`Flows`: where an app's flows are stored, how they become routes, and what the app can do to their runs."""

import asyncio
import contextlib
import contextvars
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute

from effectful.stores import Store, StoreUnavailable, open_store

from ._http import starting
from ._http.callers import Host
from ._http.errors import LimitExceeded
from ._http.offers import Home, Offer
from ._http.pages.templating import Source, Templates
from ._http.requests.addresses import Address, Use
from ._http.routes.callbacks import CallbackRoute
from ._http.routes.refusals import as_flow_error
from ._http.routes.skipping import refuse_depends, warn_of_skipped
from ._http.routes.starlette import FlowRoute, is_dropped_on_include
from ._http.settings import Identify, Settings, checked_base_url, checked_origins, signed_in_user, user_id
from ._runs.background import operating
from ._runs.background.sweeping import sweep
from ._runs.background.worker import Worker
from ._runs.engine import Engine
from ._runs.errors import Refusal, TooMuch
from ._runs.limits import Limits, size_in_words
from ._runs.steps.step import running
from ._runs.storage import events, ids
from ._runs.storage.records import Status
from ._runs.storage.vault import Vault, log

if TYPE_CHECKING:
    from fastapi import APIRouter, FastAPI

_SCRIPT = 0.5  # seconds in which a script that only sends an event is over, and so takes on no step


@dataclass(frozen=True)
class Run:
    """One run of a flow, as `flows.start` and `flows.runs` give it."""

    id: str
    name: str
    """That of its route."""
    url: str | None
    """A path that leads its user, and nobody else, to its newest page. None without a user or a route."""
    updated: datetime
    """The time of its last step."""
    committed: bool = False
    """Whether its last commit is unfinished, so that its visitor may have paid, or may still do so."""


class Flows:
    """The store, secret and settings that some flows share. Nothing is opened until it is needed.

    - `store`: a `Store`, or a URL: `sqlite:///path`, `postgresql://...`, `redis://...` or `memory://`. The default
      is the file `effectful.sqlite3` in the current folder.
    - `secret`: a string, or a list with the newest last. SQLite keeps a generated one beside its file.
    - `background`: workers also run steps without a request: for events, for time, and to finish a commit.
    - `around_step`: gives an async context manager, such as a transaction, that is left before a step is stored.
    - `templates`: a directory, Jinja loader, `Environment` or `Jinja2Templates`, before the packaged templates.
    - `layout`: one of those templates, inside which the library's pages go.
    - `language`: a tag such as "fr", or a function that gives one under the bindings of the moment.
    - `translate`: a function like `gettext`, given the wording of each page inside the flow's bindings.
    - `user`: a function, sync or async, from the request to the id of the signed-in user, or None.
    - `base_url`: the site's public origin, for links that leave the browser. Otherwise the request's is used.
    - `post_from`, `framed_by`: other origins that may post to a flow, or show it in a frame.
    - `sweep_every`: seconds between sweeps of expired flows. None leaves it to `effectful sweep`.
    """

    def __init__(
        self,
        store: Store | str | None = None,
        secret: str | Sequence[str] | None = None,
        *,
        background: bool = False,
        around_step: Callable[[], AbstractAsyncContextManager[Any]] | None = None,
        templates: Source | None = None,
        layout: str | None = None,
        language: str | Callable[[], str | None] | None = None,
        translate: Callable[[str], str] | None = None,
        user: Identify = signed_in_user,
        base_url: str | None = None,
        post_from: Iterable[str] = (),
        framed_by: Iterable[str] = (),
        limits: Limits | None = None,
        sweep_every: float | None = 60.0,
    ) -> None:
        if store is None or isinstance(store, str):
            store = open_store("sqlite:///effectful.sqlite3" if store is None else store)
        elif not hasattr(store, "claim"):
            raise TypeError(f"store= takes a Store or a URL such as 'sqlite:///flows.sqlite3', not {store!r}")
        if limits is not None and not isinstance(limits, Limits):
            raise TypeError(f"limits= takes Limits(...), not {limits!r}")
        if not callable(user):
            raise TypeError(f"user= takes a function from the request to the user's id, not {user!r}")
        if not isinstance(background, bool):
            raise TypeError(f"background= takes True or False, not {background!r}")
        if around_step is not None and (not callable(around_step) or hasattr(around_step, "__aenter__")):
            raise TypeError(
                f"around_step= takes a function that gives an async context manager, not {around_step!r}. "
                "Pass it without calling it."
            )
        if sweep_every is not None and not sweep_every > 0:
            raise ValueError(f"sweep_every= takes a positive number of seconds, or None, not {sweep_every!r}")
        origins = checked_origins(post_from, "post_from"), checked_origins(framed_by, "framed_by")
        base_url, pages = checked_base_url(base_url), Templates(templates, translate, language, layout)
        self._vault = Vault(store, secret, limits or Limits(), background)
        self._settings = Settings(self._vault, pages, user, base_url, *origins)
        self._engine = Engine(self._vault, Host(self._settings), around_step)
        self._worker = Worker(self._engine, sweep_every)

    # Routes

    def route(
        self,
        path: str,
        flow: Callable[..., Awaitable[Response | None]],
        *,
        name: str | None = None,
        middleware: Sequence[Middleware] | None = None,
        methods: Iterable[str] = ("GET",),
    ) -> BaseRoute:
        """A route at which GET starts `flow(**path_parameters)`. Its pages have addresses under the path.

        `methods` may add POST, or be empty for a flow that only `flows.start` starts.
        """
        offer = Offer(flow, path, *starting.checked(flow, path, name, methods, "route"))
        refuse_depends(flow, offer.name)
        route = FlowRoute(self._settings, self._worker, offer, middleware)
        try:
            if offer.methods:
                inspect.signature(flow).bind(**dict.fromkeys(offer.parameters))
        except TypeError as error:
            raise TypeError(
                f"{route.name}() does not fit {path}: {error}. A flow takes the path's parameters, and finds the "
                "request in current_request.get()."
            ) from None
        self._settings.offers.append(offer)
        self._settings.routes.append(route)
        if is_dropped_on_include():
            from ._http.fastapi.includable import Includable

            return Includable.of(route)
        return route

    def add(
        self,
        router: "FastAPI | APIRouter",
        path: str,
        flow: Callable[..., Awaitable[Response | None]],
        *,
        dependencies: Sequence[Any] | None = None,
        name: str | None = None,
        methods: Iterable[str] = ("GET",),
        **documentation: Any,
    ) -> None:
        """Add a flow to a FastAPI app or router. Its parameters are read as those of any path operation.

        Those of the path and the query are validated at the start, and travel with the flow. Dependencies are solved
        for each request, and ended before its step is stored. `tags=`, `summary=` and the like go to OpenAPI.
        """
        try:
            from ._http.fastapi.routes import add
        except ModuleNotFoundError as error:
            error.add_note("flows.add() needs FastAPI: pip install 'effectful-web[fastapi]'")
            raise
        add(self._settings, self._worker, router, path, flow, name, methods, dependencies, documentation)

    def callback(self, path: str, *, parameter: str = "state", name: str = "callback") -> BaseRoute:
        """A fixed address, such as an OAuth `redirect_uri`, that resumes the flow whose URL comes in `parameter`.

        The URL is the one that `suspend(page, method="GET")` or `receive(page=page)` gave to `page`.
        """
        return CallbackRoute(self._settings, path, parameter, name)

    async def health(self, request: Request) -> Response:
        """An endpoint that answers 200 while the store can be written, and 503 otherwise."""
        self._worker.start()
        headers, store, probe = {"Cache-Control": "no-store"}, self._vault.store, ids.NOTE + ids.random_text(9)
        try:
            await self._vault.unlock()
            await store.write(probe, 0, {"probe": b"x"}, keep=60)
            await store.delete(probe)
        except StoreUnavailable as error:
            log.error("the store is unavailable: %s", error)
            return PlainTextResponse("store unavailable\n", 503, headers | {"Retry-After": "2"})
        return PlainTextResponse("ok\n", 200, headers)

    # Runs

    async def send(self, name: str, value: object = None) -> bool:
        """Store an event durably, for every run that waits for the name, now or until `Limits.idle` has passed.

        The first value for a name stays, and a later call returns False. Any process with the store and the secret
        can send.
        """
        await self._vault.unlock()
        try:
            first, alarms = await events.store(self._vault, events.checked_name(name, "send"), value)
        except TooMuch as error:
            raise LimitExceeded(error.limit, f"An event can be {size_in_words(error.amount)} at most.") from None
        await self._worker.announce(alarms)
        if self._vault.background and self._settings.offers:
            self._worker.start(_SCRIPT)
        return first

    async def start(
        self,
        flow: Callable[..., Awaitable[object]],
        arguments: Mapping[str, object] | None = None,
        *,
        user: object = None,
        key: str | None = None,
    ) -> Run:
        """Run `flow(**arguments)` without a request, up to its first page or wait. The run belongs to `user`.

        Calls with the same `key` give the same run for as long as that is stored, so a retried step starts one.
        """
        await self._vault.unlock()
        owner = user_id(user, "user= takes")
        caller, given = starting.caller_for(self._settings, flow, arguments or {}, owner)
        work = operating.start(self._engine, caller, caller.place.path or caller.place.name, given, key)
        with _refusing():
            run = await self._apart(work)
        if self._vault.background and self._settings.offers:
            self._worker.start(_SCRIPT)
        return self._described(run.id, run.status, owner)

    async def runs(self, user: object) -> list[Run]:
        """The unfinished runs of the user with this id, the latest first."""
        if isinstance(user, Request):
            found = self._settings.user(user)
            user = await found if inspect.isawaitable(found) else found
        if (owner := user_id(user, "runs() takes")) is None:
            return []
        await self._vault.unlock()
        return [self._described(run.id, run.status, owner) for run in await operating.runs_of(self._engine, owner)]

    async def cancel(self, run: Run | str) -> bool:
        """End a run: unwind it from its newest page, and release its holds. False if it is gone or has finished.

        If it is `committed`, nothing is left to serve or refund a payment. Its idempotency key is logged.
        """
        run_id = run.id if isinstance(run, Run) else run
        if not isinstance(run_id, str):
            raise TypeError(f"cancel() takes a Run or its id, not {run!r}")
        if (step := running.get()) and step.run.id == run_id:
            raise RuntimeError("a run cannot cancel itself. Return from the flow instead.")
        await self._vault.unlock()
        with _refusing():
            return await self._apart(operating.cancel(self._engine, run_id)) is not None

    async def sweep(self, limit: int | None = None) -> int:
        """Remove expired runs now, unwinding the unfinished ones, and return how many there were."""
        return await sweep(self._engine, limit)

    @contextlib.asynccontextmanager
    async def lifespan(self, app: object = None) -> AsyncIterator[None]:
        """Sees to timers, events and sweeping before the first request. At shutdown it lets steps finish."""
        if app is not None:
            self._settings.app = app
            warn_of_skipped(app)
        self._worker.start()
        try:
            yield
        finally:
            await self._worker.aclose()
            await self._vault.store.aclose()

    async def _apart(self, work: Any) -> Any:
        """To its end, and without the bindings of whoever calls."""
        return await asyncio.create_task(self._worker.shield(work), context=contextvars.Context())

    def _described(self, run_id: str, status: Status, user: str | None) -> Run:
        home = Home(*status.home) if status.home else Home("", status.route)
        url = None
        if user is not None and home.start:
            url = self._settings.signatures.url(Address(Use.USER, run_id, "0" * 8), home.start, user)
        return Run(run_id, home.name, url, datetime.fromtimestamp(status.updated, UTC), bool(status.paying))


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise as_flow_error(refusal) from refusal.__cause__
