"""The layer around an app's middleware: whose rule on framing counts, and whose bindings a plain route sees."""

import pytest
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route

from effectful import Effect, handle, perform, resumable
from effectful.web import Flows, choose

from . import test_leaks
from .hosts import SECRET, Host
from .test_leaks import LARGE, STACKS, in_process, member, message, site, talk  # noqa: F401

PARTNER = "https://partner.example"


@resumable
async def pick():
    await choose("Go")


def defaulting(name, value):
    async def dispatch(request, call_next):
        response = await call_next(request)
        response.headers.setdefault(name, value)
        return response

    return [Middleware(BaseHTTPMiddleware, dispatch=dispatch)]


def headers_of(name, middleware=(), on_route=(), **options):
    flows = Flows("memory://", SECRET, **options)
    routes = [flows.route("/pick", pick, middleware=on_route), Route("/plain", PlainTextResponse("plain"))]
    with Host(Starlette(routes=routes, middleware=middleware, lifespan=flows.lifespan)) as client:
        page = client.get("/pick")
        assert "frame" not in str(client.get("/plain").headers) or middleware
        return page.headers.get_list(name)


def test_the_apps_rule_on_framing_is_not_weakened():
    denying = defaulting("x-frame-options", "DENY")
    assert headers_of("x-frame-options", denying) == ["DENY"]
    assert headers_of("x-frame-options", on_route=denying) == ["DENY"]
    assert headers_of("x-frame-options", defaulting("x-other", "1")) == ["SAMEORIGIN"]


def test_with_the_lifespan_that_holds_from_the_first_request():
    flows = Flows("memory://", SECRET)
    shop = Mount("/shop", Starlette(routes=[flows.route("/pick", pick)]))
    with Host(
        Starlette(routes=[shop], middleware=defaulting("x-frame-options", "DENY"), lifespan=flows.lifespan)
    ) as client:
        assert client.head("/shop/pick").headers.get_list("x-frame-options") == ["DENY"]


def test_the_apps_security_policy_is_not_displaced():
    name, ours = "content-security-policy", f"frame-ancestors 'self' {PARTNER}"
    assert headers_of(name, defaulting(name, "script-src 'none'"), framed_by=[PARTNER]) == ["script-src 'none'", ours]
    assert headers_of(name, defaulting(name, "frame-ancestors 'none'"), framed_by=[PARTNER]) == [
        "frame-ancestors 'none'"
    ]


def test_a_flow_outside_any_app_still_has_the_rule():
    flows = Flows("memory://", SECRET, sweep_every=None)
    with Host(Starlette(routes=[Mount("/in", routes=[flows.route("/pick", pick)])]).router) as client:
        assert client.get("/in/pick").headers["x-frame-options"] == "SAMEORIGIN"


async def plain(request):
    return PlainTextResponse(f"{member.values()} {site.get()}")


@pytest.mark.parametrize("stack", STACKS)
def test_a_plain_route_sees_no_earlier_request(talk, stack, monkeypatch):  # noqa: F811
    def with_plain_route(stack, make=test_leaks.make_app):
        (app := make(stack)).add_route("/plain", plain)
        return app

    async def conversation(connection):
        await connection.send(message("/look"))  # this server runs no lifespan
        for path in "/upload", "/linger", "/rename":
            assert await connection.send(message(path, "ann", LARGE)) == ["stored"]
            assert await connection.send(message("/plain")) == ["[] shop"], path
            assert await connection.send(message("/plain", "bob")) == ["['bob'] shop"], path

    monkeypatch.setattr(test_leaks, "make_app", with_plain_route)
    talk(STACKS[stack], conversation)


class Ask(Effect[str]):
    pass


async def test_a_handle_around_the_app_is_still_reached():
    async def asking(request):
        return PlainTextResponse(await perform(Ask()))

    flows = Flows("memory://", SECRET, sweep_every=None)
    app = Starlette(routes=[flows.route("/pick", pick), Route("/ask", asking)])

    async def around(scope, receive, send):
        await handle({Ask: lambda effect, k: k.once("answered")}, app, scope, receive, send)

    async with flows.lifespan(), in_process(around) as client:
        await client.get("/pick")
        assert (await client.get("/ask")).text == "answered"
