"""`Flows`: where an app's flows are stored, how they become routes, and what the app can do to their runs."""

import contextlib
import functools
import inspect
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING, Any

from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute
from starlette.types import ASGIApp

from effectful import Dynamic
from effectful.stores import Store, StoreUnavailable, open_store

from ._console import Allow, Console
from ._described import HistoryEntry, Run, described
from ._forms.wording.translators import Translate
from ._http import starting
from ._http.errors import FlowError, LimitExceeded
from ._http.hosting import Host
from ._http.offers import Offer
from ._http.pages.templating import Languages, Source, Templates
from ._http.routes import outermost
from ._http.routes.callbacks import CallbackRoute
from ._http.routes.refusals import as_flow_error
from ._http.routes.skipping import refuse_depends, warn_of_skipped
from ._http.routes.starlette import FlowRoute, is_dropped_on_include
from ._http.settings import Identify, Settings, checked_base_url, checked_origins, signed_in_user, user_id
from ._runs import (
    STATES,
    Engine,
    Fate,
    Limits,
    Query,
    Refusal,
    Runtime,
    Start,
    Summary,
    TooMuch,
    checked_key,
    current_bindings,
    log,
    running,
    size_in_words,
)

if TYPE_CHECKING:
    from fastapi import APIRouter, FastAPI

_SCRIPT = 0.5  # seconds in which a script that only sends an event is over, and so takes on no step


class Flows:
    """The store, secret and settings that some flows share. Nothing is opened until it is needed.

    - `store`: a `Store`, or a URL: `sqlite:///path`, `postgresql://...`, `redis://...` or `memory://`. The default
      is the file `effectful.sqlite3` in the current folder.
    - `secret`: a string, or a list with the newest last. SQLite keeps a generated one beside its file.
    - `background`: workers also run steps without a request: for events, for time, and to finish a commit.
    - `around_step`: gives an async context manager, such as a transaction, that is left before a step is stored.
    - `templates`: a directory, Jinja loader, `Environment` or `Jinja2Templates`, before the packaged templates.
    - `layout`: one of those templates, inside which the library's pages go.
    - `language`: a tag such as "fr", a list of them for `Accept-Language` to choose from, or a function that gives one.
    - `translate`: a function like `gettext`, given the wording of each page inside the flow's bindings. For plural
      forms, an object with `gettext` and `ngettext`. For several languages, a mapping from each tag to one of those.
    - `user`: a function, sync or async, from the request to the id of the signed-in user, or None.
    - `base_url`: the site's public origin, for links that leave the browser. Otherwise the request's is used.
    - `post_from`, `framed_by`: other origins that may post to a flow, or show it in a frame.
    - `inherit`: `Dynamic`s whose bindings a run takes from whoever starts it, for its steps without a request.
    - `name`: apps with different names can share a store and a secret, and see nothing of each other.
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
        language: Languages | None = None,
        translate: Translate | None = None,
        user: Identify = signed_in_user,
        base_url: str | None = None,
        post_from: Iterable[str] = (),
        framed_by: Iterable[str] = (),
        limits: Limits | None = None,
        sweep_every: float | None = 60.0,
        inherit: Iterable[Dynamic[Any]] = (),
        name: str | None = None,
    ) -> None:
        if store is None or isinstance(store, str):
            store = open_store("sqlite:///effectful.sqlite3" if store is None else store)
        elif not hasattr(store, "claim"):
            raise TypeError(f"store= takes a Store or a URL such as 'sqlite:///flows.sqlite3', not {store!r}")
        inherited = tuple(inherit) if isinstance(inherit, Iterable) else (None,)
        if not all(isinstance(each, Dynamic) for each in inherited):
            raise TypeError(f"inherit= takes a list of Dynamic variables, as in inherit=[tenant], not {inherit!r}")
        if name is not None and not (isinstance(name, str) and name):
            raise TypeError(f"name= takes a string that is not empty, not {name!r}")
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
        self._settings = Settings(pages, user, base_url, *origins)
        host, limits = Host(self._settings), starting.checked_limits(limits) or Limits()
        runtime = Runtime(store, secret, limits, host, background, around_step, inherited, name)
        self._settings.engine = Engine(runtime, sweep_every)
        self._warned: set[tuple[str, int]] = set()

    @property
    def _engine(self) -> Engine:
        return self._settings.engine

    # Routes

    def route(
        self,
        path: str,
        flow: Callable[..., Awaitable[object]],
        *,
        name: str | None = None,
        middleware: Sequence[Middleware] | None = None,
        methods: Iterable[str] = ("GET",),
        limits: Limits | None = None,
        key: Callable[..., object] | None = None,
    ) -> BaseRoute:
        """A route at which GET starts `flow(**path_parameters)`. Its pages have addresses under the path.

        `methods` may add POST, or be empty for a flow that only `flows.start` starts. `limits` replace the app's.
        `key` takes any of the flow's parameters by name. One unfinished run has the key that it returns: opening the
        start again leads its owner there, and refuses anybody else.
        """
        offer = Offer(flow, path, *starting.checked(flow, path, name, methods, "route"))
        refuse_depends(flow, offer.name)
        starting.tune(offer, limits, key)
        route = FlowRoute(self._settings, offer, middleware)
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
        flow: Callable[..., Awaitable[object]],
        *,
        dependencies: Sequence[Any] | None = None,
        name: str | None = None,
        methods: Iterable[str] = ("GET",),
        limits: Limits | None = None,
        key: Callable[..., object] | None = None,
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
        tune = functools.partial(starting.tune, limits=limits, key=key)
        add(self._settings, router, path, flow, name, methods, dependencies, documentation, tune)

    def callback(self, path: str, *, parameter: str = "state", name: str = "callback") -> BaseRoute:
        """A fixed address, such as an OAuth `redirect_uri`, that resumes the flow whose URL comes in `parameter`.

        The URL is the one that `suspend(page, method="GET")` or `receive(page=page)` gave to `page`.
        """
        return CallbackRoute(self._settings, path, parameter, name)

    async def health(self, request: Request) -> Response:
        """An endpoint that answers 200 while the store can be written, and 503 otherwise."""
        self._engine.worker.start()
        headers = {"Cache-Control": "no-store"}
        try:
            await self._engine.unlock()
            await self._engine.probe()
        except StoreUnavailable as error:
            log.error("the store is unavailable: %s", error)
            return PlainTextResponse("store unavailable\n", 503, headers | {"Retry-After": "2"})
        return PlainTextResponse("ok\n", 200, headers)

    def console(self, *, allow: Allow) -> ASGIApp:
        """Pages on which staff find runs, and retry, cancel or erase them. Mount it, as in `Mount("/console", ...)`.

        `allow(request)`, sync or async, is asked on every request. It returns something false to refuse, or a
        `Response` to refuse with. A string lets the request in, and names its sender in the log of actions.
        """
        return Console(self._settings, allow)

    # Runs

    async def send(self, name: str, value: object = None, *, id: object = None) -> bool:
        """Store an event durably, for every run that waits for the name, now or later. False if it is a repeat.

        Without an `id`, the first value for a name stays. With one, the event is one of a series, of which a run
        receives each once and in order. Any process with the store and the secret can send.
        """
        self._warn_inside_transaction("send", "send")
        await self._engine.unlock()
        try:
            first = await self._engine.send(name, value, id)
        except TooMuch as error:
            if error.limit == "series":
                raise LimitExceeded(error.limit, f"A series can have {error.amount:,} events at most.") from None
            raise LimitExceeded(error.limit, f"An event can be {size_in_words(error.amount)} at most.") from None
        self._start_working()
        return first

    async def start(
        self,
        flow: Callable[..., Awaitable[object]],
        arguments: Mapping[str, object] | None = None,
        *,
        user: object = None,
        key: str | None = None,
        limits: Limits | None = None,
    ) -> Run:
        """Run `flow(**arguments)` without a request, up to its first page or wait. The run belongs to `user`.

        Calls with the same `key` give the same run for as long as that is stored, so a retried step starts one.
        If that run is another user's, this raises `PageForbidden`.
        """
        self._warn_inside_transaction("start", "spawn")
        engine, owner = self._engine, user_id(user, "user= takes")
        await engine.unlock()
        caller, given = starting.caller_for(self._settings, flow, arguments or {}, owner)
        starting.check_bodies_fit(self._settings, caller.offer, limits)
        route, inherited = caller.place.path or caller.place.name, current_bindings(engine.runtime.inherit)
        own_key = checked_key(key) if key is not None else await starting.key_of(caller.offer, caller, given)
        visit = engine.visit(caller)
        with _refusing():
            await engine.apart(engine.start(visit, Start(route, given, inherited, own_key, key is not None, limits)))
        self._start_working()
        return described(self._settings, visit.summary, owner)

    async def runs(
        self,
        user: object = None,
        *,
        flow: Callable[..., Awaitable[object]] | str | None = None,
        key: object = None,
        state: str | None = None,
    ) -> list[Run]:
        """The runs that fit all that is given, the latest first. With nothing given there are none.

        `user` is an id or a request, and `flow` a function or its route's name or path. Finished runs are left
        out, unless they are asked for by `key` or `state`.
        """
        if state is not None and state not in STATES:
            raise ValueError(f"state= takes one of {', '.join(STATES)}, not {state!r}")
        if isinstance(user, Request):
            found = self._settings.user(user)
            if (user := await found if inspect.isawaitable(found) else found) is None:
                return []
        names = None if flow is None else starting.names_of(self._settings, flow)
        query = Query(user_id(user, "runs() takes"), names, checked_key(key), state=state)
        if query == Query():
            return []
        await self._engine.unlock()
        runs = [described(self._settings, each, query.user) async for each in self._engine.find(query)]
        return sorted(runs, key=lambda run: run.updated, reverse=True)

    async def history(self, run: Run | str) -> list[HistoryEntry]:
        """Its latest 250 or so pages, commits, waits and failures, oldest first. It has no answers."""
        return [*map(HistoryEntry._of, await self._engine.history(await self._id_of(run, "history")))]

    async def retry(self, run: Run | str) -> bool:
        """One more attempt, now, at a step or release that has failed. True unless the run is still in trouble."""
        run_id = await self._id_of(run, "retry")
        with _refusing():
            fate = await self._engine.retry(run_id)
        after = await self._engine.summary(run_id)
        return fate is not Fate.KEPT and not (after and (after.failures or after.cause))

    async def cancel(self, run: Run | str) -> bool:
        """End a run: unwind it from its newest page, and release its holds. False if it is gone or has finished.

        It is also False, and the run goes on, if that has committed since the `Run` was read. If it was `committed`
        then, nothing is left to serve or refund a payment. Its idempotency key is logged.
        """
        run_id = await self._id_of(run, "cancel")
        try:
            with _refusing():
                return await self._engine.cancel(run_id, functools.partial(_veto, run)) is not None
        except _CommittedSince as error:
            log.warning("%s, and it was not cancelled", error.detail)
            return False

    async def erase(self, run: Run | str | None = None, *, user: object = None) -> int:
        """Cancel if need be, and remove a run or all of a user's, with their children, uploads and events.

        Returns how many runs there were. It raises `FlowError` where `cancel` would refuse, or a hold stays held.
        """
        if (run is None) == (user is None):
            raise TypeError("erase() takes either a run or user=")
        with _refusing():
            if run is not None:
                return await self._engine.erase(await self._id_of(run, "erase"), functools.partial(_veto, run))
            owner = user_id(user, "user= takes") or ""
            if (step := running.get()) and owner in step.run.status.users.values():
                raise RuntimeError("a run cannot erase its own user. Do that from outside it, once it has finished.")
            await self._engine.unlock()
            return await self._engine.erase_user(owner)

    async def sweep(self, limit: int | None = None) -> int:
        """Remove expired runs now, unwinding the unfinished ones, and return how many there were."""
        if limit is not None and limit < 1:
            raise ValueError(f"sweep() takes a positive limit, or None, not {limit!r}")
        removed = 0
        async with contextlib.aclosing(self._engine.sweep()) as fates:
            async for fate in fates:
                removed += fate.removed
                if limit is not None and removed >= limit:
                    break
        return removed

    @contextlib.asynccontextmanager
    async def lifespan(self, app: object = None) -> AsyncIterator[None]:
        """Sees to timers, events and sweeping before the first request. At shutdown it lets steps finish."""
        if app is not None:
            self._settings.app = app
            outermost.surround(app)
            warn_of_skipped(app)
        self._engine.worker.start()
        try:
            yield
        finally:
            await self._engine.worker.aclose()
            await self._engine.store.aclose()

    def _start_working(self) -> None:
        if self._engine.background and self._settings.offers:
            self._engine.worker.start(_SCRIPT)

    async def _id_of(self, run: Run | str, method: str) -> str:
        run_id = run.id if isinstance(run, Run) else getattr(run, "id", run)  # a child from `spawn` has one too
        if not isinstance(run_id, str):
            raise TypeError(f"{method}() takes a Run or its id, not {run!r}")
        if (step := running.get()) and step.run.id == run_id and method != "history":
            raise RuntimeError(f"a run cannot {method} itself. Return from the flow instead.")
        await self._engine.unlock()
        return run_id

    def _warn_inside_transaction(self, method: str, instead: str) -> None:
        if (step := running.get()) and step.is_transactional:
            frame = sys._getframe(2)
            if (place := (frame.f_code.co_filename, frame.f_lineno)) not in self._warned:
                self._warned.add(place)
                log.warning(
                    "flows.%s() at %s, line %d, acts at once: before the step's transaction is committed, and even if "
                    "that is rolled back. In a flow, use `await %s(...)` from effectful.web.",
                    method,
                    *place,
                    instead,
                )


class _CommittedSince(FlowError):
    pass


def _veto(read: Run | str, now: Summary) -> None:
    if isinstance(read, Run) and read.id == now.id and read._has_committed_since(now):
        raise _CommittedSince(f"The run {now.id} has committed since it was read, and may be paying", status=409)


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise as_flow_error(refusal) from refusal.__cause__
