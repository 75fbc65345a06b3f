"""The routes of an added flow: one for each method that starts it, and one for its pages."""

import copy
import functools
import inspect
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

import fastapi
from fastapi import APIRouter, FastAPI
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Match, compile_path
from starlette.types import Receive, Scope, Send

from .. import starting
from ..offers import Offer
from ..requests.addresses import SEPARATOR, parse
from ..routes.serving import serve
from ..settings import Settings
from . import internals
from .attended import Attended
from .trees import lent_names
from .unattended import Added
from .wrapped import Deferred, inside_handler

_TOKEN = "_token"
_OF_BODIES = ("form_limits", "max_body_size", "strict_content_type")
_DOCUMENTATION = frozenset(
    [
        "callbacks",
        "deprecated",
        "description",
        "generate_unique_id_function",
        "include_in_schema",
        "openapi_extra",
        "operation_id",
        "response_description",
        "responses",
        "summary",
        "tags",
    ]
)


def add(
    settings: Settings,
    router: object,
    path: str,
    flow: Callable[..., Any],
    name: str | None,
    methods: Any,
    dependencies: Any,
    options: Mapping[str, Any],
    tune: Callable[[Offer], None],
) -> None:
    internals.check()
    router = router.router if isinstance(router, FastAPI) else router
    if not isinstance(router, APIRouter):
        raise TypeError(
            f"add() takes a FastAPI app or an APIRouter first, not {router!r}. For Starlette there is flows.route()."
        )
    _check_options(options)
    name, methods = starting.checked(flow, "/" if path == "" else path, name, methods, "add")
    offer = Added(settings, flow, router.prefix + path or "/", name, methods)
    tune(offer)
    offer.app = router.dependency_overrides_provider
    signature, offer.lent = _signature(offer)

    def endpoint(parameters: list[inspect.Parameter], *, starts: bool) -> Callable[..., None]:
        """FastAPI reads it and never calls it. It is all that a route keeps when an old FastAPI includes its router."""

        def described() -> None: ...

        for attribute in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(described, attribute, getattr(flow, attribute, name) if inspect.isroutine(flow) else name)
        vars(described).update(settings=settings, offer=offer, starts=starts, ending="/" * path.endswith("/"))
        vars(described)["__signature__"] = inspect.Signature(parameters)
        return described

    add_route: Callable[..., None] = functools.partial(
        router.add_api_route,
        dependencies=dependencies,
        response_model=None,
        response_class=HTMLResponse,
        route_class_override=_route_class(router.route_class),
        **{name: value for name, value in options.items() if name in _OF_BODIES},
    )
    documentation = {name: value for name, value in options.items() if name in _DOCUMENTATION}
    # With ids of their own, these routes need not fit whatever function the app makes its operation ids with.
    add_unlisted = functools.partial(add_route, include_in_schema=False, tags=documentation.get("tags"))
    start = endpoint(signature, starts=True)
    add_unlisted(
        f"{path.rstrip('/')}{SEPARATOR}{{{_TOKEN}}}",
        endpoint([each for each in signature if each.name in offer.lent], starts=False),
        methods=["GET", "HEAD", "POST"],
        name=f"{name}.page",
        operation_id=f"{name}.page",
    )
    for method in methods:
        listed = {"status_code": 303, "response_description": "To the first page", **documentation}
        if method != methods[0] and listed.get("operation_id"):
            listed["operation_id"] = f"{listed['operation_id']}_{method.lower()}"
        add_route(path, start, methods=[method], name=name, **listed)
    if methods != ["POST"]:  # a flow that only code starts still has an address
        add_unlisted(
            path, start, methods=["HEAD"] if methods else ["GET", "HEAD"], name=name, operation_id=f"{name}.head"
        )
    offer.declared = declared = router.routes[-1]
    assert isinstance(declared, APIRoute)
    offer.lasting.collect_from(declared.dependant)
    settings.offers.append(offer)
    settings.routes.append(declared)


def _check_options(options: Mapping[str, Any]) -> None:
    if unknown := options.keys() - _DOCUMENTATION - {*_OF_BODIES}:
        raise TypeError(
            f"add() does not take {min(unknown)}=. It takes {', '.join(_OF_BODIES)}, and for OpenAPI "
            f"{', '.join(sorted(_DOCUMENTATION))}."
        )
    if newer := options.keys() - inspect.signature(APIRouter.add_api_route).parameters.keys():
        raise TypeError(f"add() cannot take {min(newer)}=, because FastAPI {fastapi.__version__} does not have it.")


def _signature(offer: Added) -> tuple[list[inspect.Parameter], list[str]]:
    """The flow's parameters, and the names of those that are the request's."""
    parameters = list(internals.get_typed_signature(offer.flow).parameters.values())
    for each in parameters:
        if each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            raise TypeError(f"FastAPI gives arguments by name, so {offer.name}() cannot take `{each}`")
    node = internals.get_dependant(path=compile_path(offer.path)[1], call=offer.flow)
    if node.body_params and "GET" in offer.methods:
        raise TypeError(
            f"FastAPI takes `{node.body_params[0].name}` of {offer.name}() from the body, which a GET does not have. "
            'Use methods=["POST"], mark it with Query() or Depends(), or get it in the flow with ask().'
        )
    return parameters, lent_names(node)


class AddedRoute(APIRoute):
    endpoint: Any

    @property
    def settings(self) -> Settings:
        settings: Settings = self.endpoint.settings
        return settings

    @property
    def offer(self) -> Added:
        offer: Added = self.endpoint.offer
        return offer

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if self.endpoint.starts and SEPARATOR in scope["path"] and parse(scope["path"].rpartition(SEPARATOR)[2]):
            return Match.NONE, {}  # another flow's page, which must not be taken for this one's parameters
        return super().matches(scope)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        self.offer.app = self.dependency_overrides_provider or self.offer.app

        async def handler(request: Request) -> Response:
            if type(self) is AddedRoute:
                return Deferred(self._serve)
            return await inside_handler(self._serve, request)

        return handler

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = internals.in_force(self, scope)
        offer, path, token = self.offer, scope["path"], None
        if route is not self:  # Sentry names a request by this route's path, which lacks the prefix
            scope["route"] = prefixed = copy.copy(self)
            prefixed.path = route.path
        offer.app = route.dependency_overrides_provider or offer.app
        if not self.endpoint.starts:
            token = scope["path_params"].pop(_TOKEN)
            path = path.rpartition(SEPARATOR)[0] + self.endpoint.ending
        supply = functools.partial(Attended, offer.flow, route, token)
        await serve(self.settings, offer, offer.path, path, token, (scope, receive, send), supply)


def _route_class(own: type[APIRoute]) -> type[APIRoute]:
    """A router's own class wraps the flow's handler as it wraps any other."""
    return AddedRoute if own is APIRoute else type(own.__name__, (own, AddedRoute), {})
