"""The console as an ASGI app."""

import inspect
from collections.abc import Callable
from typing import TypeAlias

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Match, Route
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocketClose

from effectful.stores import StoreUnavailable

from .._http.errors import FlowError
from .._http.requests.visitors import Visitor
from .._http.served import Served
from .._http.settings import Settings
from .._runs import RUN, Query, Summary, log
from . import actions, listing, standing, wording
from .drawing import HEADERS, Canvas

Allow: TypeAlias = Callable[[Request], object]

_CHILDREN = 50


class Console:
    def __init__(self, settings: Settings, allow: Allow) -> None:
        if not callable(allow):
            raise TypeError(f"allow= takes a function that says whether a request is from staff, not {allow!r}")
        self._settings = settings
        self._allow = allow
        settings.engine.keep_tallies()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        elif scope["type"] == "http":
            visitor = Visitor(self._settings, scope, receive, "/")
            try:
                response = await self._respond(visitor)
            finally:
                await visitor.request.close()
            await response(scope, receive, send)

    async def _respond(self, visitor: Visitor) -> Response:
        verdict = self._allow(visitor.request)
        verdict = await verdict if inspect.isawaitable(verdict) else verdict
        if isinstance(verdict, Response):  # which is true, but was surely meant as a refusal
            return verdict
        if not verdict:
            return PlainTextResponse("Not Found", 404, {"Cache-Control": "no-store"})
        pages = _Pages(self._settings, visitor, verdict if isinstance(verdict, str) else None)
        try:
            return await pages.respond()
        except StoreUnavailable as error:
            log.warning("the console is unavailable, because the store is: %s", error)
            return pages.canvas.message(503, "The store is unavailable", "Try again in a moment.", {"Retry-After": "2"})
        except FlowError as error:
            return pages.canvas.message(error.status_code, "The request was refused", str(error.detail))


class _Pages:
    """For one request that has been let in."""

    def __init__(self, settings: Settings, visitor: Visitor, staff: str | None) -> None:
        self.canvas = Canvas(visitor.scope.get("root_path", ""))
        self._settings = settings
        self._engine = settings.engine
        self._visitor = visitor
        self._request = visitor.request
        self._staff = staff

    async def respond(self) -> Response:
        if self._request.method == "POST" and self._visitor.is_cross_site():
            return self.canvas.message(403, "The request was refused", "The form was sent from another site.")
        matches = [(*route.matches(self._visitor.scope), route) for route in _ROUTES]
        for match, found, route in matches:
            if match is Match.FULL:
                await self._engine.unlock()
                own = {name: found["path_params"][name] for name in route.param_convertors}
                response: Response = await route.endpoint(self, **own)
                return response
        if allowed := {
            method for match, _, route in matches if match is Match.PARTIAL for method in route.methods or ()
        }:
            return PlainTextResponse("Method Not Allowed", 405, {**HEADERS, "Allow": ", ".join(sorted(allowed))})
        return self.canvas.message(404, "There is no such page", "The address is incomplete or mistyped.")

    @property
    def _flow_names(self) -> list[str]:
        return sorted({offer.name for offer in self._settings.offers})

    async def stylesheet(self) -> Response:
        return self.canvas.stylesheet()

    async def runs(self) -> Response:
        try:
            search = listing.Search.of(self._request.query_params)
        except ValueError as error:
            return self.canvas.message(400, "That is no search", str(error))
        if await self._summary(search.key):
            return self.canvas.redirect(f"/runs/{search.key}")
        page, now = await listing.page(self._engine, search), self._engine.now()
        return self.canvas.page(
            "runs.html",
            search=search,
            page=page,
            runs=[wording.Described(each, now) for each in page.runs],
            flows=sorted({*self._flow_names, search.flow} - {""}),
            states=listing.STATES,
            outcome=self._outcome,
        )

    async def flows(self) -> Response:
        return self.canvas.page("flows.html", flows=await standing.overview(self._settings))

    async def flow(self) -> Response:
        name = self._request.query_params.get("name", "")
        picture = await standing.picture(self._engine, name)
        if not picture.places and name not in self._flow_names:
            return self.canvas.message(404, "There is no such flow", "It has no route here, and no unfinished run.")
        return self.canvas.page("flow.html", name=name, picture=picture)

    async def run(self, run_id: str) -> Response:
        if (run := await self._summary(run_id)) is None:
            return self._gone()
        now, offer = self._engine.now(), Served(self._settings, None).offer(run)
        module = getattr(offer and offer.flow, "__module__", "")
        children = await self._engine.find_some(Query(parent=run_id), limit=_CHILDREN, reads=_CHILDREN)
        parent = await self._summary(run.parent or "")
        return self.canvas.page(
            "run.html",
            run=wording.Described(run, now, module),
            timeline=wording.timeline(await self._engine.history(run_id), now, module),
            holds=await actions.holds(self._settings, run) if run.holds else [],
            parent=parent and wording.Described(parent, now),
            runs=[wording.Described(each, now) for each in children.runs],
            more_children=bool(children.before),
            outcome=self._outcome,
        )

    async def confirm(self, run_id: str, action: str, status: int = 200) -> Response:
        if action not in ("cancel", "erase") or (run := await self._summary(run_id)) is None:
            return self._gone()
        stakes = await actions.stakes(self._settings, run, action)
        described = wording.Described(run, self._engine.now())
        return self.canvas.page("confirm.html", status, run=described, action=action, stakes=stakes, again=status > 200)

    async def act(self, run_id: str, action: str) -> Response:
        if action not in actions.ACTIONS or (run := await self._summary(run_id)) is None:
            return self._gone()
        keys = {each for each in (await self._request.form()).getlist("key") if isinstance(each, str)}
        outcome = await actions.act(self._settings, run, action, keys, await self._who())
        if outcome is actions.Outcome.REFUSED:
            return await self.confirm(run_id, action, 409)
        return self.canvas.redirect(f"/runs/{run_id}" if await self._summary(run_id) else "/", did=outcome.name.lower())

    async def _who(self) -> str:
        if self._staff is None:
            await self._visitor.identify()
        client = self._request.client
        return self._staff or self._visitor.user or f"somebody at {client.host if client else 'an unknown address'}"

    @property
    def _outcome(self) -> actions.Outcome | None:
        return actions.Outcome.__members__.get(self._request.query_params.get("did", "").upper())

    async def _summary(self, run_id: str) -> Summary | None:
        return await self._engine.summary(run_id) if RUN.fullmatch(run_id) else None

    def _gone(self) -> Response:
        return self.canvas.message(404, "There is no such run", "It may have expired, or been cancelled or erased.")


_ROUTES = [
    Route("/", _Pages.runs),
    Route("/console.css", _Pages.stylesheet),
    Route("/flows", _Pages.flows),
    Route("/flow", _Pages.flow),
    Route("/runs/{run_id}", _Pages.run),
    Route("/runs/{run_id}/{action}", _Pages.confirm),
    Route("/runs/{run_id}/{action}", _Pages.act, methods=["POST"]),
]
