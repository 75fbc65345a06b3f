"""uvicorn starts some requests in the context of an earlier one. A flow sees none of that request's bindings."""

import asyncio
import contextlib
import socket

import httpx2
import pytest
import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from effectful import Dynamic, Prompt, handler, reset, resumable, signal
from effectful.web import Flows, current_request

member = Dynamic("tests.leaks.member")
site = Dynamic("tests.leaks.site", default="none")
OUTSIDE = Prompt("tests.leaks.outside")


@contextlib.contextmanager
def signed_in(request):
    if name := request.headers.get("member"):
        with member.bind(name), handler(LookupError, lambda _: name):
            yield
    else:
        yield


def pure(app):
    async def middleware(scope, receive, send):
        with signed_in(Request(scope)):
            await app(scope, receive, send)

    return middleware


def copying(app):
    async def middleware(scope, receive, send):
        copy = dict(scope)
        with signed_in(Request(scope)):
            await app(copy, receive, send)

    return middleware


def prompted(app):
    async def middleware(scope, receive, send):
        with Dynamic("tests.leaks.other").bind(None):
            await reset(OUTSIDE, pure(app), scope, receive, send)

    return middleware


async def dispatch(request, call_next):
    with signed_in(request):
        return await call_next(request)


PASSING = Middleware(BaseHTTPMiddleware, dispatch=lambda request, call_next: call_next(request))
STACKS = {
    "pure": [Middleware(pure)],
    "base": [Middleware(BaseHTTPMiddleware, dispatch=dispatch)],
    "pure over base": [Middleware(pure), PASSING],
    "base over pure": [PASSING, Middleware(pure)],
    "copying": [Middleware(copying), PASSING],
    "prompted": [Middleware(prompted)],
}


@resumable
async def look():
    try:
        handled = await signal(KeyError())
    except KeyError:
        handled = None
    return PlainTextResponse(f"{member.values()} {handled} {site.get()} {len(current_request.values())}")


def sees(name, around="shop"):
    return f"{[name] if name else []} {name} {around} 1"


async def upload(request):
    await request.body()
    return PlainTextResponse("stored")


async def linger(request):
    """The middleware's block stays open until the test ends."""
    await request.body()
    return PlainTextResponse("stored", background=BackgroundTask(request.app.state.over.wait))


async def rename(request):
    site.set("renamed")
    return await upload(request)


async def delegate(request):
    async def drain(chunks):
        with member.bind("helper"):
            return [chunk async for chunk in chunks]

    await asyncio.create_task(drain(request.stream()))
    return PlainTextResponse("stored")


def make_app(stack):
    routes = [Route(f"/{each.__name__}", each, methods=["POST"]) for each in (upload, linger, rename, delegate)]
    routes.append(Flows("memory://", sweep_every=None).route("/look", look))
    app = Starlette(routes=routes, middleware=stack)
    app.state.over = asyncio.Event()
    return app


def message(path, name=None, body=b""):
    lines = [f"{'POST' if body else 'GET'} {path} HTTP/1.1", "host: 127.0.0.1", f"content-length: {len(body)}"]
    return "\r\n".join([*lines, *([f"member: {name}"] if name else []), "", ""]).encode() + body


class Connection:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def send(self, *messages):
        """Several messages are pipelined."""
        self.writer.write(b"".join(messages))
        return [await self._receive() for _ in messages]

    async def _receive(self):
        head = (await self.reader.readuntil(b"\r\n\r\n")).decode().lower()
        headers = dict(line.split(": ", 1) for line in head.splitlines()[1:-1])
        return (await self.reader.readexactly(int(headers["content-length"]))).decode()


@pytest.fixture(params=["asyncio h11", "asyncio httptools", "uvloop h11", "uvloop httptools"])
def talk(request):
    """Runs `conversation(connection)` on one connection to a real server, around which `site` is bound."""
    loop, http = request.param.split()
    pytest.importorskip(http)
    factory = pytest.importorskip("uvloop").new_event_loop if loop == "uvloop" else None

    async def main(app, conversation):
        server = uvicorn.Server(uvicorn.Config(app, http=http, ws="none", lifespan="off", log_config=None))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            address = listener.getsockname()
            with site.bind("shop"):
                serving = asyncio.create_task(server.serve([listener]))
            reader, writer = await asyncio.open_connection(*address)
            try:
                return await asyncio.wait_for(conversation(Connection(reader, writer)), 30)
            finally:
                writer.close()
                app.state.over.set()
                server.should_exit = True
                await serving

    def run(stack, conversation):
        with asyncio.Runner(loop_factory=factory) as runner:
            return runner.run(main(make_app(stack), conversation))

    return run


LARGE = b"x" * 500_000


@pytest.mark.long
@pytest.mark.parametrize("stack", STACKS)
def test_a_flow_sees_its_own_request_and_what_surrounds_the_server(talk, stack):
    async def conversation(connection):
        for path in "/upload", "/linger", "/rename", "/delegate":
            name = None if path == "/delegate" else "ann"
            assert await connection.send(message(path, name, LARGE)) == ["stored"]
            assert await connection.send(message("/look")) == [sees(None)], path
            assert await connection.send(message("/look", "bob")) == [sees("bob")], path

    async def pipelined(connection):
        names = ["ann", None, "bob", None]
        messages = [message("/linger", "cat", b"x"), *(message("/look", name) for name in names)]
        assert await connection.send(*messages) == ["stored", *map(sees, names)]

    talk(STACKS[stack], conversation)
    talk(STACKS[stack], pipelined)


def in_process(app):
    return httpx2.AsyncClient(transport=httpx2.ASGITransport(app), base_url="http://testserver")


@pytest.mark.parametrize("stack", STACKS)
async def test_a_caller_in_the_same_process_lends_its_bindings(stack):
    async with in_process(make_app(STACKS[stack])) as client:
        for name in "ann", None, "bob":
            with site.bind(f"of {name}"):
                headers = {"member": name} if name else {}
                here = await client.get("/look", headers=headers)
                child = asyncio.create_task(client.get("/look", headers=headers))
            assert here.text == (await child).text == sees(name, f"of {name}")


async def test_a_fixture_may_hold_a_binding_after_its_task_has_ended():
    async def fixture():
        with site.bind("fixture"):
            yield asyncio.create_task(later())

    async def later():
        await asyncio.sleep(0)
        async with in_process(make_app([])) as client:
            return (await client.get("/look")).text

    async with contextlib.aclosing(fixture()) as held:
        assert await (await asyncio.ensure_future(anext(held))) == sees(None, "fixture")


async def test_a_request_lends_its_bindings_to_one_that_it_serves_itself_and_keeps_them_for_its_children():
    async def visit():
        async with in_process(make_app([])) as client:
            return (await client.get("/look")).text, member.get()

    async def outer(request):
        children.append(asyncio.create_task(visit()))
        return PlainTextResponse((await visit())[0])

    children = []
    async with in_process(Starlette(routes=[Route("/", outer)], middleware=STACKS["pure"])) as client:
        assert (await client.get("/", headers={"member": "ann"})).text == sees("ann", "none")
    assert await children[0] == (sees(None, "none"), "ann")
