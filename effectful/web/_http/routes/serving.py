"""A request to a flow: to the path that starts it, or to one of its addresses."""

import re
from collections.abc import Callable
from urllib.parse import urlencode

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from effectful._control.requests import own_request

from ..._forms.wording.speech import Message
from ..._runs import Destination, Expired, Kind, NotYours, Start, Visit, current_bindings, log
from ..._runs.questions import BACK, BUTTON, CHANGE, Invalid, Submission
from .. import starting
from ..callers import Present
from ..errors import FlowError, LimitExceeded, app_handler, app_handles
from ..offers import NO_SUPPLY, Offer, Supply
from ..pages import assets
from ..pages.deliveries import Delivery
from ..pages.problems import problem
from ..pages.responses import HTML, View, onward, protected, redirect
from ..requests import parking, recents, submissions
from ..requests.addresses import Use, parse, untangled
from ..requests.visitors import ANEW, POLL, PRESS, UNUSED, Visitor
from ..settings import Settings
from . import last_resort, polling, rescuing
from .exchanges import Exchange
from .refusals import way_back
from .showing import OUT_OF_TIME, Showing, button_page, unfinished_page

_BY = {Use.RETURN: Kind.RETURN, Use.LINK: Kind.LINK, Use.WAIT: Kind.WAIT}


async def serve(
    settings: Settings,
    offer: Offer,
    route: str,
    path: str,
    token: str | None,
    asgi: tuple[Scope, Receive, Send],
    supply: Callable[[Visitor], Supply] = lambda _: NO_SUPPLY,
) -> None:
    """`route` is for operators. `path` is where the flow starts, and `token` what follows the separator after it."""
    scope, receive, send = asgi
    if token and (asset := assets.named(token)):
        return await asset.send(token, scope["method"], send)
    worker = settings.engine.worker
    if not worker.running:
        _start_late(settings, scope)
    if root := scope.get("root_path", "").rstrip("/"):
        # Servers put `root_path` in front of `path`, but an app that sets its own does not.
        path = path if path == root or path.startswith(root + "/") else root + path
    with own_request(scope):
        visitor = Visitor(settings, scope, receive, path, offer.limits)
        if token:
            token, query = untangled(token)
            if query:
                visitor.set_query(b"&".join(filter(None, [query.encode(), visitor.scope["query_string"]])))
        request = _Request(visitor, send, offer, supply(visitor), route, token)
        if scope["method"] != "POST" and token and token[0] == Use.PAGE and not visitor.parameters:
            await request.carry_out()  # it only shows a page
        else:
            await worker.shield(request.carry_out(), lambda: request.begun)


def _start_late(settings: Settings, scope: Scope) -> None:
    if settings.engine.background and settings.app is None:
        log.warning("events and timers waited for this first request. Give the app `lifespan=flows.lifespan`.")
    if settings.app is None:
        settings.app = scope.get("app")
    settings.engine.worker.start()


class _Request(Exchange):
    def __init__(
        self, visitor: Visitor, send: Send, offer: Offer, supply: Supply, route: str, token: str | None
    ) -> None:
        super().__init__(visitor, send)
        self.begun = False
        """Its step must now run to its end."""
        self._engine = visitor.settings.engine
        self._offer = offer
        self._supply = supply
        self._route = route
        self._token = token
        self._method: str = visitor.scope["method"]
        self._caller: Present | None = None
        self._visited: Visit | None = None
        self.run_id = claimed.run if (claimed := parse(token or "")) else None

    async def respond(self) -> None:
        if self._method == "POST" and self._token and await self._comes_back(self._token):
            return
        try:
            async with self._supply:
                self.reply.cookies[:0] = early = self._supply.headers  # for a stream or a refusal
                await self.visitor.identify()
                view = await (self._start() if self._token is None else self._visit(self._token))
            del self.reply.cookies[: len(early)]
            await self.reply.finish(view, self._supply.headers)
        except Exception as error:
            if self._method == "POST" and self._token and self._turns_away(error):
                await rescuing.for_owner(self.visitor, self._caller or self._call(), self._token, self.submission)
            raise
        finally:
            # Once a page is stored no retry runs its step again, so its tasks run even if the client has gone.
            if self._caller:
                await self._caller.run_tasks()

    def _turns_away(self, error: Exception) -> bool:
        """Whether it may be for want of a sign-in: the run is somebody's, or the app has refused the request."""
        by_app = self.address is None and not isinstance(error, FlowError) and app_handler(error, self.visitor.scope)
        return bool(by_app) or isinstance(error, NotYours)

    def _call(self) -> Present:
        self._caller = Present(self.visitor, self._offer, self._supply, self.reply)
        return self._caller

    async def _start(self) -> View:
        visitor, methods = self.visitor, self._offer.methods
        if self._method.replace("HEAD", "GET") not in methods:
            allowed = ", ".join([*methods, *["HEAD"] * ("GET" in methods)])
            opened = Message("A flow is started by opening its address.")
            detail = opened if "GET" in methods else Message("This cannot be started by opening its address.")
            raise FlowError(detail, status=405, headers={"Allow": allowed})
        if self._method == "HEAD":
            return View(200, [HTML], b"")
        if self._method == "POST":
            visitor.check_origin()
        visitor.arrive()
        caller = self._call()
        self.reply.cookies += visitor.cookie()
        keyed = self._offer.key is not None  # then the key says which run is theirs
        if not keyed and (offered := await self._offer_to_continue(caller)):
            return offered
        self._visited = visit = self._engine.visit(caller)
        self.run_id = visit.run_id
        if not keyed:
            self.reply.cookies += await recents.listing(visitor, visit.run_id)
        if self._method == "POST":
            await visitor.request.receive_all()
        arguments, inherited = self._supply.arguments, current_bindings(self._engine.runtime.inherit)
        key = await starting.key_of(self._offer, caller, arguments or visitor.scope.get("path_params", {}))
        if keyed and key is None and (offered := await self._offer_to_continue(caller)):
            return offered
        self.begun = True
        destination = await self._engine.start(visit, Start(self._route, arguments, inherited, key))
        return await self._lead_to(caller, visit, destination)

    async def _offer_to_continue(self, caller: Present) -> View | None:
        """If the visitor has a run of this flow that is paying."""
        visitor = self.visitor
        if ANEW in visitor.parameters or (run := await recents.unfinished(visitor)) is None:
            return None
        query = visitor.scope["query_string"].decode("latin-1")
        anew, action = f"{visitor.start}?{query}{'&' * bool(query)}{ANEW}", way_back(visitor, run)
        text = Message("Something that you began here has been accepted, but is not finished yet.")
        if visitor.wants_json:
            return problem("unfinished", 409, Message("Not finished yet"), text, resume=action, restart=anew)
        link = anew if "GET" in self._offer.methods else None
        return button_page(
            caller, Message("Not finished yet"), text, action, link=link, link_text=Message("Begin another as well")
        )

    async def _comes_back(self, token: str) -> bool:
        """A POST from another site has no cookie, and must not replace it. The GET that it is turned into has it."""
        visitor, address = self.visitor, parse(token)
        if address is None or address.use not in (Use.RETURN, Use.WAIT):
            return False
        query = urlencode({PRESS: visitor.parameters[PRESS]}) if PRESS in visitor.parameters else ""
        if address.use is Use.RETURN:
            posted = await parking.posted(visitor)
            if visitor.known and not posted and not visitor.is_cross_site():
                return False
            pairs = [*visitor.request.query_params.multi_items(), *posted]
            query = await parking.query_for(visitor, address.run, pairs)
        await self.reply.finish(redirect(f"{visitor.start.rstrip('/')}/-/{token}{'?' * bool(query)}{query}"))
        return True

    async def _visit(self, token: str) -> View:
        visitor, method = self.visitor, self._method
        self.address = address = visitor.address(token)
        if address.use is Use.RETURN and method != "GET":
            raise FlowError("This address is opened with GET.", status=405, headers={"Allow": "GET"})
        if method == "POST":
            visitor.check_origin()
        # Only now, since a POST from another site has no cookie, and must not replace it. A step may change what
        # earlier pages show, and setting the cookie makes Chromium drop them from its back/forward cache.
        if address.use is not Use.PAGE or method == "POST":
            self.reply.cookies += visitor.cookie()
        caller = self._call()
        self._visited = visit = self._engine.visit(caller, address.run, address.page, by=_BY.get(address.use))
        if address.use is Use.USER:
            return await self._lead_to(caller, visit, await visit.adopt())
        if address.use is Use.WAIT and method == "GET" and (button := visitor.parameters.get(PRESS)):
            self.begun = True  # some sites add their parameters with a second `?`
            pressed = Submission("", {BUTTON: [re.sub(r"\?[\w.-]+=.*", "", button)]})
            return await self._lead_to(caller, visit, await self._engine.answer(visit, pressed))
        if address.use is Use.RETURN:
            await parking.restore(visitor, address.run)
        elif method != "POST" and not (method == "GET" and visitor.parameters.keys() & {BACK, CHANGE}):
            if POLL in visitor.parameters and address.use is Use.PAGE:
                return await polling.answer(visit, visitor.url(*address), visitor.parameters[POLL])
            return await self._show(caller, visit)
        self.reply.cookies += await recents.listing(visitor, address.run)  # others may have pushed it out meanwhile
        try:
            self.submission = await submissions.read(
                visitor.request, visitor.limits, visitor.browser, visitor.parameters
            )
        except LimitExceeded as error:
            invalid = await rescuing.from_large_files(visitor, visit, error)
            if invalid is None or app_handles(error, visitor.scope):
                raise
            view = await self._show(caller, visit, invalid=invalid)
            return view._replace(status=error.status_code) if view.status == 200 and not visitor.by_htmx else view
        self.begun = True
        destination = await self._engine.answer(visit, self.submission)
        if destination.page_id and await visit.ran_out_of_time(destination.page_id):
            raise Expired(OUT_OF_TIME)
        return await self._lead_to(caller, visit, destination)

    async def _show(
        self, caller: Present, visit: Visit, *, refused: bool = False, invalid: Invalid | None = None
    ) -> View:
        visitor, run_id = self.visitor, visit.run_id
        shown = await visit.show()
        if isinstance(shown, Destination):
            return await self._lead_to(caller, visit, shown)
        if visit.by == Kind.LINK:
            text = Message("Press the button to confirm, and to continue on this device.")
            return button_page(caller, Message("Confirm"), text, visitor.url(Use.LINK, run_id, visit.page_id))
        if delivery := visit.delivery():
            self.reply.cookies += Delivery(*delivery).make(visitor.request)
        showing = Showing(caller, visit, shown, refused=refused, invalid=invalid)
        view = await self._supply.run(showing.view)
        if self._method != "HEAD":
            if delivery:
                await visitor.identify()
                caller.user = visitor.user
            await visit.note_arrival(handed_over=showing.handed_over)
            if not visit.finished and self.submission is None:
                self.reply.cookies += await recents.listing(visitor, run_id)
        if visitor.by_htmx:
            url = visitor.url(Use.PAGE, run_id, visit.page_id).encode()
            same = visitor.headers.get(b"hx-current-url", b"").endswith(url)
            view = view._replace(headers=[*view.headers, (b"hx-replace-url" if same else b"hx-push-url", url)])
        return view

    async def _lead_to(self, caller: Present, visit: Visit, destination: Destination) -> View:
        visitor, reply = self.visitor, self.reply
        if destination.page_id is None:
            assert caller.only_page
            reply.cookies += caller.cookies
            return View(200, [], caller.only_page.after_output() or b"") if reply.streaming else caller.only_page
        url, delivery = visitor.url(Use.PAGE, visit.run_id, destination.page_id), visit.delivery(destination.page_id)
        if destination.refused and visitor.wants_json:
            return await self._show(caller, self._engine.visit(caller, visit.run_id, destination.page_id), refused=True)
        if not reply.streaming:
            reply.cookies += Delivery(*delivery).make(visitor.request) if delivery else ()
            return redirect(f"{url}?{UNUSED}" if destination.unused and not visit.finished else url)
        body = None
        if delivery is None and not visit.is_waiting:
            body = (
                await self._show(caller, self._engine.visit(caller, visit.run_id, destination.page_id))
            ).after_output()
        return View(200, [], onward(url) if body is None else body)

    async def failed(self, error: Exception) -> None:
        """After a commit, a bare error would leave the visitor to start again, and to pay again."""
        run, caller = self._visited and self._visited.summary, self._caller
        if not (run and caller and self.begun and (run.cause or run.paying)):
            return
        try:
            status = 200 if self.visitor.by_htmx else 500
            view = unfinished_page(caller, way_back(self.visitor, run), status)
        except Exception:  # the site's layout may need the very thing that has failed
            log.exception("the page for an unfinished commit could not be drawn")
            return
        page = Response(view.body, view.status)
        page.raw_headers += [*protected(view.headers, self.visitor.settings.framing), *self.reply.cookies]
        if self.reply.streaming or not last_resort.leave_with(error, self.visitor.scope, page):
            await self.reply.finish(view)
