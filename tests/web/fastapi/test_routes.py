"""An added flow is a FastAPI route like any other: in prefixes, OpenAPI, `url_for` and a router's own class."""

import contextvars
import gzip
import subprocess
import sys
from typing import Annotated

import pytest
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import PlainTextResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.applications import Starlette

from effectful import resumable
from effectful._cli._discovery import served_by
from effectful.web import Upload, ask, output
from tests.support.web import ROOT, Page, visit

from .parts import Name, greet, seen


@resumable
async def locate(request: Request):
    await ask(Name)
    return PlainTextResponse(request.url_for("locate").path)


@pytest.mark.parametrize("path", ["", "/", "/go", "/go/"])
@pytest.mark.parametrize("own, included, mounted", [("/r", "", ""), ("", "/i", ""), ("/r", "/i", "/m")])
def test_pages_and_url_for_have_every_prefix(flows, browse, path, own, included, mounted):
    app, router = FastAPI(), APIRouter(prefix=own)
    flows.add(router, path, locate)
    app.include_router(router, prefix=included)
    if mounted:
        app, inner = FastAPI(), app
        app.mount(mounted, inner)
    start = mounted + included + own + path
    page = visit(browse(app), start)
    assert page.response.url.path.startswith(start.rstrip("/") + "/-/")
    assert page.submit(name="x").text == start


@resumable
async def shop(tenant: int, token: str = "none"):
    await ask(Name)
    return PlainTextResponse(f"{tenant + 1} {token}")


def test_a_prefix_may_have_parameters_and_a_router_be_included_twice(app, flows, browse):
    router = APIRouter()
    flows.add(router, "/shop", shop)
    app.include_router(router, prefix="/t/{tenant}")
    app.include_router(router, prefix="/closed/{tenant}", dependencies=[Depends(HTTPBearer())])
    client = browse(app)
    assert visit(client, "/t/1/shop?token=mine").submit(name="x").text == "2 mine"
    assert client.get("/closed/1/shop").status_code == 401


@resumable
async def catch_all(rest: str):
    await ask(Name)
    return PlainTextResponse(rest)


def test_a_catch_all_takes_its_own_pages(app, flows, browse):
    flows.add(app, "/{rest:path}", catch_all)
    assert visit(browse(app), "/a/b").submit(name="x").text == "a/b"


@resumable
async def order(item: int, qty: Annotated[int, Query(ge=1)] = 1):
    """Orders something."""
    await ask(Name)


def test_openapi_describes_the_start_and_not_the_pages(app, flows):
    router = APIRouter(prefix="/shop", tags=["shop"], dependencies=[Depends(HTTPBearer())])
    flows.add(router, "/{item}", order, methods=["GET", "POST"], tags=["flows"], summary="Order", operation_id="order")
    flows.add(router, "/hidden", greet, include_in_schema=False)
    flows.add(router, "/from-code", greet, methods=[])
    app.include_router(router, prefix="/v1")
    ((path, operations),) = app.openapi()["paths"].items()
    assert (path, [each["operationId"] for each in operations.values()]) == ("/v1/shop/{item}", ["order", "order_post"])
    start = operations["get"]
    assert (start["tags"], start["summary"], start["description"]) == (["shop", "flows"], "Order", "Orders something.")
    assert [(each["name"], each["in"]) for each in start["parameters"]] == [("item", "path"), ("qty", "query")]
    assert (start["security"], sorted(start["responses"])) == ([{"HTTPBearer": []}], ["303", "422"])


def test_the_command_finds_an_added_flow(flows):
    app, outer, router = FastAPI(), APIRouter(), APIRouter(prefix="/r")
    flows.add(router, "/greet", greet)
    outer.include_router(router, prefix="/b")
    app.include_router(outer, prefix="/a")
    (served,) = served_by(app)
    assert (served.engine, served.paths) == (flows._engine, {"/r/greet"})


COMMAND_APP = """
from fastapi import APIRouter, FastAPI
from effectful.web import Flows
from tests.web.fastapi.test_dependencies import outer

flows, router, app = Flows("sqlite:///flows.sqlite3"), APIRouter(), FastAPI()
flows.add(router, "/outer", outer)
app.include_router(router, prefix="/v1")

if __name__ == "__main__":
    from starlette.testclient import TestClient
    assert TestClient(app).get("/v1/outer").status_code == 200
"""


@pytest.mark.long
@pytest.mark.once
def test_the_command_checks_a_run_that_has_dependencies(tmp_path):
    (tmp_path / "shop.py").write_text(COMMAND_APP)
    path = f"import sys; sys.path += [{str(ROOT)!r}]; "
    for program in (
        "import runpy; runpy.run_path('shop.py', run_name='__main__')",
        "from effectful._cli import main; sys.exit(main(['check', 'shop:app']))",
    ):
        result = subprocess.run([sys.executable, "-c", path + program], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    assert "1 waiting flow" in result.stdout


@resumable
async def starred(*items):
    await ask(Name)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda flows, app: flows.add(Starlette(), "/x", greet), "a FastAPI app or an APIRouter"),
        (lambda flows, app: flows.add(app, "x", greet), "must start with a slash"),
        (lambda flows, app: flows.add(app, "/x", greet, methods=["PUT"]), "methods= takes"),
        (lambda flows, app: flows.add(app, "/x", greet, response_model=Name), "does not take response_model="),
        (lambda flows, app: flows.add(app, "/x", starred), r"cannot take `\*items`"),
    ],
)
def test_a_slip_is_named(app, flows, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(flows, app)


def test_fastapi_is_optional():
    program = (
        "import sys; sys.modules['fastapi'] = None; from effectful.web import Flows; "
        "Flows('memory://').add(None, '/', print)"
    )
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert "flows.add() needs FastAPI" in result.stderr


# A router's own route class

around = contextvars.ContextVar("around", default="outside")


class Unzipped(Request):
    async def body(self):
        body = await super().body()
        return gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body


class Own(APIRoute):
    def get_route_handler(self):
        handler = super().get_route_handler()

        async def wrapped(request):
            match request.headers.get("x-read"):
                case "body":
                    await request.body()
                case "form":
                    await request.form()
                case "gzip":
                    request = Unzipped(request.scope, request.receive)
            token = around.set("inside")
            try:
                response = await handler(request)
            except HTTPException as error:
                return PlainTextResponse(f"caught {error.status_code}")
            finally:
                around.reset(token)
                await request.close()
            response.headers["x-status"] = str(response.status_code)
            return response

        return wrapped


class Photo(BaseModel):
    caption: str
    photo: Upload


@resumable
async def surrounded():
    name = (await ask(Name)).name
    seen.append(around.get())
    if name == "refuse":
        raise HTTPException(409)
    if name == "stream":
        await output.get().write("<p>Working</p>")
    sent = await ask(Photo)
    return PlainTextResponse(f"{name} {sent.caption} {sent.photo.filename} {await sent.photo.read()}")


@pytest.fixture
def own(app, flows, browse):
    router = APIRouter(route_class=Own)
    flows.add(router, "/own", surrounded)
    app.include_router(router)
    return browse(app)


@pytest.mark.parametrize("read", ["nothing", "body", "form", "gzip"])
def test_a_route_class_surrounds_the_step_and_may_read_the_body(own, read):
    own.headers["x-read"] = read
    page = visit(own, "/own").submit(name="Zoë & co")
    assert [each.headers["x-status"] for each in (*page.response.history, page.response)] == ["303", "200"]
    assert page.submit({"photo": ("é.txt", b"yz")}, caption="ü").text == "Zoë & co ü é.txt b'yz'"
    assert seen == ["inside"]


def test_a_route_class_sees_errors_and_streams_and_has_its_own_way_to_read(own):
    page = visit(own, "/own")
    assert page.submit(name="refuse").text == "caught 409"
    streamed = page.submit(name="stream")
    assert ("Working" in streamed.text, "photo" in streamed.html) == (True, True)
    headers = {"x-read": "gzip", "content-type": "application/x-www-form-urlencoded"}
    page = Page(own, own.post(page.url, content=gzip.compress(b"name=zipped"), headers=headers))
    assert page.submit({"photo": ("a", b"b")}, caption="c").text.startswith("zipped")
