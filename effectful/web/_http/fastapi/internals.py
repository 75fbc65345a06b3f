"""All that the library uses of FastAPI and of Starlette's `Request` without their promising it, and a check of it.

If one of these changed, a flow might run without a dependency that guards it. So `check` tries each of them on the
FastAPI that is installed, when the first flow is added.
"""

import asyncio
import functools
import inspect
from collections.abc import AsyncIterator, Callable, Container, Coroutine, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from typing import Any, NamedTuple

import fastapi
import starlette
from fastapi import APIRouter, BackgroundTasks, Depends, params
from fastapi.datastructures import DefaultPlaceholder
from fastapi.routing import APIRoute
from starlette.datastructures import FormData, QueryParams
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Message, Scope

__all__ = ["Dependant", "get_dependant", "get_typed_signature"]  # which the other modules take from here

TESTED = "0.133 to 0.168"


def _unknown(detail: str) -> ImportError:
    return ImportError(
        f"effectful does not know FastAPI {fastapi.__version__} with Starlette {starlette.__version__}, which differs "
        f"in {detail}. A flow might be run without its dependencies. Upgrade effectful, or use FastAPI {TESTED}."
    )


try:
    from fastapi.dependencies.models import Dependant
    from fastapi.dependencies.utils import get_dependant, get_typed_signature, solve_dependencies
except ImportError as error:
    raise _unknown("where it keeps the functions that solve dependencies") from error

# The attributes that the other modules read: of a `Dependant`, and of one of its parameters.
_OF_A_DEPENDANT = (
    *("call", "name", "path", "scope", "dependencies"),
    *(f"{kind}_params" for kind in ("path", "query", "header", "cookie", "body")),
    *(f"{kind}_param_name" for kind in ("request", "http_connection", "response", "background_tasks")),
    "security_scopes_param_name",
)
_OF_A_PARAMETER = ("name", "alias", "validation_alias", "field_info", "validate")

# Routes. From FastAPI 0.137 an included router stays one route, and each of its own has a stand-in with the prefix and
# the dependencies of the inclusion. Before that, its routes were built again.


def in_force(route: APIRoute, scope: Scope) -> Any:
    """The route that has matched, or its stand-in."""
    included = scope.get("fastapi", {}).get("effective_route_context")
    return included if getattr(included, "original_route", None) is route else route


def stand_ins(route: Any) -> Iterator[Any] | None:
    """Those of an included router's routes. None for any other route."""
    if not hasattr(route, "effective_route_contexts"):
        return None
    return (each.starlette_route or each for each in route.effective_route_contexts())


def inclusion(route: Any) -> tuple[APIRouter, Sequence[object]] | None:
    """An included router, and the dependencies that `include_router` was given. None for any other route."""
    if not hasattr(route, "original_router"):
        return None
    return route.original_router, route.include_context.dependencies


def being_included(endpoint: object) -> tuple[APIRouter, Any] | None:
    """The router and the route with this endpoint, while an `include_router` from before 0.137 builds it again."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_code.co_name == "include_router" and getattr(frame.f_locals.get("route"), "endpoint", 0) is endpoint:
            return frame.f_locals["router"], frame.f_locals["route"]
        frame = frame.f_back
    return None


def form_limits(route: Any, scope: Scope) -> dict[str, int]:
    """The arguments of `Request.form`, as the app, its routers and the route have set them."""
    own = getattr(getattr(route, "original_route", route), "form_limits", {})
    return {**scope.get("fastapi", {}).get("form_limits", {}), **own}


def needs_content_type(route: Any) -> bool:
    strict = route.strict_content_type
    return bool(strict.value if isinstance(strict, DefaultPlaceholder) else strict)


# Solving


class Stacks(NamedTuple):
    """Where dependencies leave their exit code. FastAPI looks for them in the scope, under these names."""

    fastapi_inner_astack: AsyncExitStack
    fastapi_function_astack: AsyncExitStack


async def solve(
    route: Any, node: Dependant, request: Request, stacks: Stacks, query: QueryParams, **arguments: Any
) -> tuple[dict[str, Any], Sequence[Any]]:
    """The values of a node's parameters, and the errors. The request seems to have `query` meanwhile.

    The arguments are `background_tasks`, `response`, `dependency_cache`, and `body` if there is one.
    """
    scope, own_query = request.scope, request.query_params
    own_stacks = {name: scope.get(name) for name in Stacks._fields}
    scope.update(stacks._asdict())
    request._query_params = query
    try:
        solved = await solve_dependencies(
            request=request,
            dependant=node,
            dependency_overrides_provider=route.dependency_overrides_provider,
            async_exit_stack=stacks.fastapi_inner_astack,
            embed_body_fields=route._embed_body_fields,
            **arguments,
        )
    finally:
        scope.update(own_stacks)
        request._query_params = own_query
    return solved.values, solved.errors


def function_of(cache_key: tuple[Any, ...]) -> Any:
    """The dependency whose value FastAPI keeps under this key."""
    return cache_key[0]


def give_lifespan_values(scope: Scope, cache: Container[Any]) -> None:
    """`cache` is asked, by cache key, for the values of the dependencies with `scope="lifespan"`."""
    scope["state"] = {"fastapi": {"lifespan_dependencies": (scope.get("app"), cache)}}


# Starlette's request


def has_been_read(request: Request) -> bool:
    return request._stream_consumed


def only_form_of(request: Request) -> FormData | None:
    """The parsed form, if that is all that is left of the body."""
    return request._form if request._stream_consumed and not hasattr(request, "_body") else None


# The check


@functools.cache
def check() -> None:
    """Raise `ImportError` if this FastAPI differs. In a thread, since the caller may or may not have an event loop."""
    check_inclusions()
    with ThreadPoolExecutor(1) as pool:
        for detail, holds in _DETAILS.items():
            cause = None
            try:
                if pool.submit(asyncio.run, holds()).result():
                    continue
            except Exception as error:
                cause = error
            raise _unknown(detail) from cause


@functools.cache
def check_inclusions() -> None:
    """The one part of `check` that a plain route needs, to warn of the dependencies that it is under."""
    inner, outer, guard = APIRouter(), APIRouter(), Depends(_guard)
    inner.add_api_route("/", _guard)
    outer.include_router(inner, dependencies=[guard])
    try:
        found = inclusion(route := outer.routes[0])
        if guard in (found[1] if found else route.dependencies):  # type: ignore[attr-defined]
            return
    except AttributeError:
        pass
    raise _unknown("where an included router keeps its dependencies")


async def _guard() -> None: ...


def _request(path: str = "/", body: bytes = b"") -> Request:
    async def receive() -> Message:
        return {"type": "http.request", "body": body}

    headers = [(b"content-type", b"application/x-www-form-urlencoded")]
    scope = {"type": "http", "method": "GET", "path": path, "query_string": b"", "headers": headers}
    return Request(scope, receive)


async def _matched(outer: Mapping[str, Any], included: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    """The router, the route in force and the scope, for a request to a route in an included router."""
    found = []

    class Probe(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            async def handler(request: Request) -> Response:
                found.append((top, in_force(self, request.scope), {**request.scope}))
                return Response()

            return handler

    async def send(message: Message) -> None: ...

    top, inner, request = APIRouter(**outer), APIRouter(route_class=Probe), _request("/in/here")
    inner.add_api_route("/here", _guard, **own)
    top.include_router(inner, prefix="/in", **included)
    await top(request.scope, request.receive, send)
    return found[0]


async def _includes_dependencies() -> bool:
    calls = [functools.partial(_guard) for _ in range(3)]
    top, matched, _ = await _matched(*({"dependencies": [Depends(call)]} for call in calls))
    (listed,) = stand_ins(top.routes[0]) or top.routes
    return all(
        route.path == "/in/here" and [each.call for each in route.dependant.dependencies] == calls
        for route in (matched, listed)
    )


async def _inherits_limits() -> bool:
    _, route, _ = await _matched({"strict_content_type": False}, {}, {})
    if needs_content_type(route):
        return False
    if "form_limits" not in inspect.signature(APIRouter).parameters:
        return True
    limits = {"max_fields": 1, "max_files": 2, "max_part_size": 3}
    _, route, scope = await _matched(*({"form_limits": {name: most}} for name, most in limits.items()))
    return form_limits(route, scope) == limits


async def _describes_parameters() -> bool:
    def endpoint(number: int) -> None: ...

    node = get_dependant(path="/", call=endpoint)
    (parameter,) = node.query_params
    return (
        all(hasattr(node, name) for name in _OF_A_DEPENDANT)
        and all(hasattr(parameter, name) for name in _OF_A_PARAMETER)
        and parameter.validate("1")[0] == 1
        and get_typed_signature(endpoint).parameters["number"].annotation is int
    )


async def _solved(dependency: params.Depends, request: Request, stacks: Stacks, cache: dict[Any, Any]) -> Any:
    def endpoint(value: object = dependency) -> None: ...

    route, query = APIRoute("/", endpoint), QueryParams("number=1")
    arguments = {"background_tasks": BackgroundTasks(), "response": Response(), "dependency_cache": cache}
    values, _ = await solve(route, route.dependant, request, stacks, query, **arguments)
    return values["value"]


async def _solves_and_ends() -> bool:
    ended = []

    async def session(number: int) -> AsyncIterator[int]:
        yield number
        ended.append(number)

    for dependency in (Depends(session, scope="request"), Depends(session, scope="function")):
        cache: dict[Any, Any] = {}
        async with AsyncExitStack() as stack:
            value = await _solved(dependency, _request(), Stacks(stack, stack), cache)
            if value != 1 or ended or [*map(function_of, cache)] != [session]:
                return False
        ended.remove(1)
    return True


async def _takes_lifespan_values() -> bool:
    if "lifespan" not in str(inspect.signature(Depends).parameters["scope"].annotation):
        return True

    class Everything:
        def __contains__(self, key: object) -> bool:
            return True

        __getitem__ = staticmethod(function_of)

    request, stack = _request(), AsyncExitStack()
    give_lifespan_values(request.scope, Everything())
    return await _solved(Depends(_guard, scope="lifespan"), request, Stacks(stack, stack), {}) is _guard


async def _keeps_forms() -> bool:
    parsed, kept = _request(body=b"a=1"), _request(body=b"a=1")
    unread = not has_been_read(parsed)
    await kept.body()
    await kept.form()
    form = await parsed.form()
    return unread and has_been_read(parsed) and only_form_of(parsed) is form and only_form_of(kept) is None


_DETAILS: dict[str, Callable[[], Coroutine[Any, Any, bool]]] = {
    "how a route's parameters are described": _describes_parameters,
    "how the dependencies of routers reach their routes": _includes_dependencies,
    "how dependencies are solved, cached and ended": _solves_and_ends,
    "where the values of lifespan dependencies are kept": _takes_lifespan_values,
    "how a route inherits form_limits and strict_content_type": _inherits_limits,
    "what a request keeps of a body that has been read": _keeps_forms,
}
