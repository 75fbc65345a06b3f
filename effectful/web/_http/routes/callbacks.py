"""The fixed address that another site sends browsers back to."""

from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from starlette.requests import Request
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ..errors import PageNotFound
from ..pages.assets import CSS
from ..pages.responses import redirect
from ..pages.templating import stylesheet_at
from ..requests import parking
from ..requests.addresses import SEPARATOR, Use, parse, quoted
from ..requests.visitors import PARKED, PRESS, Visitor
from ..settings import Settings
from .exchanges import Exchange

_STYLESHEET = stylesheet_at("/").rpartition("/")[2]


class CallbackRoute(Route):
    """Sends the browser on to the waiting page whose address is in a parameter, with the other parameters."""

    def __init__(self, settings: Settings, path: str, parameter: str, name: str) -> None:
        super().__init__(path, self._endpoint, methods=["GET", "POST"], name=name, include_in_schema=False)
        self._settings = settings
        self._parameter = parameter

    async def _endpoint(self, request: Request) -> ASGIApp:
        return self._serve

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["query_string"] == _STYLESHEET.encode():
            return await CSS.send(_STYLESHEET, scope["method"], send)
        await _Callback(Visitor(self._settings, scope, receive, ""), send, self._parameter).carry_out()


class _Callback(Exchange):
    def __init__(self, visitor: Visitor, send: Send, parameter: str) -> None:
        super().__init__(visitor, send)
        self.stylesheet = f"?{_STYLESHEET}"
        self._parameter = parameter

    async def respond(self) -> None:
        visitor, posting = self.visitor, self.visitor.scope["method"] == "POST"
        pairs = [*self._query(), *(await parking.posted(visitor) if posting else ())]
        state = dict(pairs).get(self._parameter, "")
        path, _, token = _path_of(state).rpartition(SEPARATOR)
        visitor.start, address = quoted(unquote(path)), parse(token)
        self.run_id = address and address.run
        if not posting:  # a POST from another site comes without the cookie, which the GET will have
            await visitor.identify()
            address = visitor.address(token)
        if address is None or address.use not in (Use.RETURN, Use.WAIT):
            raise PageNotFound("No flow is waiting for this.")
        if parked := visitor.parameters.get(PARKED):
            query = urlencode({PARKED: parked})
        elif address.use is Use.RETURN:
            query = await parking.query_for(visitor, address.run, pairs)
        else:
            query = urlencode([pair for pair in parse_qsl(state.partition("?")[2]) if pair[0] == PRESS])
        if not posting:
            url = f"{visitor.url(*address)}{'?' * bool(query)}{query}"
        elif query.startswith(PARKED) or address.use is Use.WAIT or not query:
            url = f"?{urlencode({self._parameter: state})}&{query}"
        else:
            url = f"?{query}"
        await self.reply.finish(redirect(url))

    def _query(self) -> list[tuple[str, str]]:
        """Some sites add their parameters with a second `?`, to an address that already has a query."""
        query: str = self.visitor.scope["query_string"].decode("latin-1")
        pairs = parse_qsl(query, keep_blank_values=True)
        if "?" in query and "?" in dict(pairs).get(self._parameter, "?"):
            return parse_qsl(query.replace("?", "&"), keep_blank_values=True)
        return pairs


def _path_of(url: str) -> str:
    """The address that a wait hands over is absolute."""
    try:
        return urlsplit(url).path if url.startswith(("http://", "https://")) else url.partition("?")[0]
    except ValueError:
        return ""
