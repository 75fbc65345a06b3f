"""Flows among the other parts of a Starlette or FastAPI app."""

import inspect

import pytest
from fastapi import APIRouter, FastAPI
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route, Router

from effectful import resumable
from effectful.web import Flows, choose, current_request
from tests.support.web import visit

from .flows import auction, counter, done, filing, report
from .hosts import SECRET, Host, pass_through, path_of

pytestmark = pytest.mark.usefixtures("journal")


@pytest.fixture
def flows():
    return Flows("memory://", sweep_every=None)


@resumable
async def locate():
    await choose("Go")
    return done(current_request.get().url_for("locate").path)


def appended(route):
    app = FastAPI()
    app.router.routes.append(route)
    return app


def included(route, *prefixes):
    router = APIRouter(routes=[route])
    for prefix in prefixes:
        router, inner = APIRouter(), router
        router.include_router(inner, prefix=prefix)
    app = FastAPI()
    app.include_router(router)
    return app


HOSTS = {
    "plain": ("", lambda route: Starlette(routes=[route])),
    "router": ("", lambda route: Router([route])),
    "mount": ("/a", lambda route: Starlette(routes=[Mount("/a", routes=[route])])),
    "mounted app": (
        "/a/b",
        lambda route: Starlette(routes=[Mount("/a", Starlette(routes=[Mount("/b", routes=[route])]))]),
    ),
    "fastapi": ("", lambda route: FastAPI(routes=[route])),
    "appended": ("", appended),
    "included": ("", included),
    "prefix": ("/a", lambda route: included(route, "/a")),
    "prefixes": ("/a/b", lambda route: included(route, "/b", "/a")),
}


@pytest.mark.parametrize("path", ["/", "/go", "/go/"])
@pytest.mark.parametrize("host", HOSTS)
def test_a_flow_and_url_for_work_wherever_the_route_is_put(flows, host, path):
    prefix, build = HOSTS[host]
    client = Host(build(flows.route(path, locate)), raise_server_exceptions=True)
    page = visit(client, prefix + path)
    assert path_of(page).startswith((prefix + path).rstrip("/") + "/-/")
    assert page.choose("Go").title == prefix + path
    refusal = visit(client, page.url[:-1])
    assert (refusal.status, f'href="{prefix}{path}"' in refusal.html) == (404, True)


def test_an_included_route_keeps_its_middleware_and_stays_out_of_the_schema(flows):
    route = flows.route("/go", counter, middleware=[Middleware(GZipMiddleware, minimum_size=100)])
    client = Host(included(route, "/{tenant}"))
    final = visit(client, "/acme/go").choose("Stop")
    assert (final.title, final.response.headers["content-encoding"]) == ("Counted 0", "gzip")
    assert visit(client, final.url.replace("acme", "other")).status == 403
    assert client.get("/openapi.json").json()["paths"] == {}


@pytest.mark.parametrize("sent", ["/shop/go", "/go"], ids=["the server adds it", "the app sets it"])
def test_addresses_have_the_root_path(flows, sent):
    client = Host(Starlette(routes=[flows.route("/go", locate)]), root_path="/shop", follow_redirects=False)
    for data in (None, {"choice": "Go"}):
        url = client.request("POST" if data else "GET", sent, data=data).headers["location"]
        assert url.startswith("/shop/go/-/")
        sent = url if sent.startswith("/shop") else url.removeprefix("/shop")
    assert visit(client, sent).title == "/shop/go"


@pytest.mark.parametrize(
    ("pattern", "path", "values"),
    [
        ("/item/{n:int}/{colour}", "/item/7/red", "7 'red'"),
        ("/item/{name}", "/item/a%20b%3F%23%C3%A9%22", "'a b?#é\"'"),
        ("/files/{rest:path}", "/files/a/b.txt", "'a/b.txt'"),
        ("/files/{rest:path}", "/files/a/", "'a/'"),
        ("/files/{rest:path}", "/files/", "''"),
        ("/files/{rest:path}/edit", "/files/a/b/edit", "'a/b'"),
        ("/{rest:path}", "/", "''"),
    ],
)
def test_path_parameters_are_the_flows_arguments(flows, journal, pattern, path, values):
    client = Host(Starlette(routes=[flows.route(pattern, counter)]))
    assert visit(client, path).choose("More").back().choose("Stop").title == f"Counted 0 {values}"
    assert journal("start") == ["start"]


def test_routes_do_not_take_each_others_addresses(flows):
    routes = [
        flows.route("/{a}/{b}", counter),
        flows.route("/", auction),
        Route("/x/-/y", lambda _: PlainTextResponse("y")),
    ]
    client = Host(Starlette(routes=routes))
    assert visit(client, "/").submit(amount="5").title == "Confirm 5"
    assert visit(client, "/p/q").choose("Stop").title == "Counted 0 'p' 'q'"
    assert client.get("/x/-/y").text == "y"


async def read_the_body(request, call_next):
    await request.body()
    return await call_next(request)


@pytest.mark.parametrize(
    "middleware",
    [
        Middleware(BaseHTTPMiddleware, dispatch=pass_through),
        Middleware(BaseHTTPMiddleware, dispatch=read_the_body),
        Middleware(GZipMiddleware),
        Middleware(SessionMiddleware, secret_key=SECRET),
    ],
    ids=["base", "reading", "gzip", "session"],
)
def test_under_middleware(serve, journal, middleware):
    client = serve(app={"middleware": [middleware]})
    confirm = visit(client, "/auction").submit(amount="x").submit(amount="5")
    journal.fail("charging")
    assert (confirm.choose("Pay").status, confirm.choose("Pay").title, journal("mail")) == (500, "Paid 5", ["mail"])
    assert visit(client, "/filing").submit(files={"file": ("a.txt", b"a")}).title == "Got a.txt"
    assert visit(client, "/report").choose("Run").choose("Finish").title == "Finished"


@pytest.mark.parametrize("framework", [Starlette, FastAPI])
def test_the_hosts_limit_on_bodies_is_not_loosened(flows, framework):
    if "max_body_size" not in inspect.signature(framework).parameters:
        pytest.skip("this version has no limit on bodies")
    page = visit(Host(framework(routes=[flows.route("/", filing)], max_body_size=5000)), "/")
    assert [page.submit(files={"file": b"x" * size}).status for size in (6000, 3000)] == [413, 200]


@pytest.mark.long
def test_with_no_lifespan_and_a_new_loop_for_each_request(store_url):
    flows = Flows(store_url, SECRET)
    app = Starlette(routes=[flows.route("/a", auction), flows.route("/r", report)], lifespan=flows.lifespan)
    client = Host(app, raise_server_exceptions=True)
    confirm = visit(client, "/a").submit(amount="5")
    assert visit(client, "/r").choose("Run").title == "Result"
    with client:
        assert confirm.choose("Pay").title == "Paid 5"


def test_with_no_arguments_nothing_is_opened_before_the_first_request(tmp_path):
    def site():
        flows = Flows()
        return Starlette(routes=[flows.route("/", counter)], lifespan=flows.lifespan)

    first = Host(site())
    assert not list(tmp_path.glob("effectful*"))
    with first:
        page = visit(first, "/")
    with Host(site(), cookies=first.cookies) as second:
        assert visit(second, page.url).choose("More").title == "Count 1"
