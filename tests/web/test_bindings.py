"""What travels with a flow, and what belongs to the request that resumes it: bindings, handlers and output."""

import asyncio

import httpx2
import pytest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from effectful import CaptureRefused, Dynamic, Prompt, handler, reset, resumable, shift, signal
from effectful.web import Flows, choose, output
from tests.support.web import Page, visit

from .flows import auction, done, report

who = Dynamic("tests.web.who")
OUTSIDE = Prompt("tests.web.outside")


def binding(app):
    """Binds `who` to a header, and answers for the errors that reach it."""

    async def middleware(scope, receive, send):
        name = Request(scope).headers.get("who") if scope["type"] == "http" else None
        try:
            with who.bind(name), handler(LookupError, lambda error: f"supplied by {name}"):
                await reset(OUTSIDE, app, scope, receive, send)
        except (ConnectionError, CaptureRefused) as error:
            await PlainTextResponse(f"{type(error).__name__} caught by {name}", 502)(scope, receive, send)

    return middleware


BINDING = {"middleware": [Middleware(binding)]}


@resumable
async def layers():
    with who.bind(f"flow of {who.get()}"):
        action = await choose("Look", "Signal", "Capture", "Refuse")
        if action == "Signal":
            return done(await signal(KeyError()))
        if action == "Capture":
            await shift(OUTSIDE, lambda k: k)
        if action == "Refuse":
            raise HTTPException(402, "Pay first")
        return done(", ".join(who.values()))


def test_the_flows_bindings_come_back_on_top_of_the_current_requests(serve):
    client = serve(layers, app=BINDING)
    page = Page(client, client.get("/layers", headers={"who": "first"}))
    client.headers["who"] = "second"
    assert page.choose("Look").title == "flow of first, second"
    assert page.choose("Signal").title == "supplied by second"
    assert page.choose("Capture").html == "CaptureRefused caught by second"
    assert (page.choose("Refuse").status, page.choose("Refuse").html) == (402, "Pay first")


@pytest.mark.parametrize("by", ["middleware", "handler"])
def test_a_flows_except_re_raises_to_the_current_request(serve, journal, by):
    handlers = {ConnectionError: lambda request, error: PlainTextResponse(f"handled for {who.get()}", 502)}
    client = serve(app=BINDING | {"exception_handlers": handlers if by == "handler" else {}})
    confirm = visit(client, "/auction").submit(amount="5")
    client.headers["who"] = "second"
    journal.fail("deciding")
    assert confirm.choose("Pay").html == ("handled for" if by == "handler" else "ConnectionError caught by") + " second"
    assert journal()[-2:] == ["except", "finally"]


def in_process(app, **options):
    transport = httpx2.ASGITransport(app)
    return httpx2.AsyncClient(transport=transport, base_url="http://testserver", follow_redirects=True, **options)


async def test_nothing_leaks_between_requests_that_run_together():
    app = Starlette(routes=[Flows("memory://", sweep_every=None).route("/", layers)], **BINDING)

    async def go(name):
        async with in_process(app, headers={"who": name}) as client:
            return Page(client, await client.post((await client.get("/")).url, data={"choice": "Look"})).title

    assert await asyncio.gather(*map(go, "abcdefgh")) == [f"flow of {name}, {name}" for name in "abcdefgh"]


async def test_a_cancelled_request_leaves_its_step_and_background_task_to_finish(journal):
    flows = Flows("memory://", sweep_every=None)
    async with flows.lifespan(), in_process(Starlette(routes=[flows.route("/", auction)])) as client:
        confirm = await client.post((await client.get("/")).url, data={"amount": "5"})
        with journal.holding("deciding"):
            click = asyncio.create_task(client.post(confirm.url, data={"choice": "Pay"}))
            await asyncio.to_thread(journal.wait_for, "deciding")
            click.cancel()
            await asyncio.wait([click])
        assert "Paid 5" in (await client.post(confirm.url, data={"choice": "Pay"})).text
    assert (journal("deciding"), journal("mail")) == (["deciding"], ["mail"])


ENDINGS = {
    "table": lambda: PlainTextResponse("<b>not markup</b>", media_type="text/csv"),
    "away": lambda: RedirectResponse("/counter"),
    "policy": lambda: HTMLResponse("<b>guarded</b>", headers={"content-security-policy": "default-src 'none'"}),
}


@resumable
async def chatty():
    for word in ("one ", "two ", "three"):
        output.get().write(word)
    return ENDINGS[who.get() or await choose(*ENDINGS, title="Chosen")]()


@resumable
async def talkative():
    ending = await choose(*ENDINGS)
    await output.get().write("Wait")
    return ENDINGS[ending]()


def test_the_first_step_streams_too_and_writes_keep_their_order_unawaited(serve):
    page = visit(serve(chatty, app=BINDING), "/chatty")
    assert (page.html.startswith("one two three"), page.title) == (True, "Chosen")
    assert page.choose("away").title == "Count 0"


@pytest.mark.parametrize("waits", [True, False])
@pytest.mark.parametrize(
    ("ending", "content"), [("table", "<b>not markup"), ("away", "Count 0"), ("policy", "guarded")]
)
def test_a_page_that_cannot_follow_output_is_sent_on_its_own(serve, waits, ending, content):
    client = serve(chatty, talkative, app=BINDING)
    html = (
        visit(client, "/talkative").choose(ending).html
        if waits
        else client.get("/chatty", headers={"who": ending}).text
    )
    assert content not in html
    assert content in client.get(html.partition("url=")[2].partition('"')[0]).text


def test_an_error_after_output_is_shown_and_the_page_can_be_sent_again(client, journal):
    page = visit(client, "/report")
    journal.fail("working")
    assert 'Working</p><p role="alert">Something went wrong' in page.choose("Run").html
    assert page.choose("Run").title == "Result"


async def test_a_client_that_stops_reading_does_not_hold_a_step_up(journal, monkeypatch):
    async def deaf(scope, receive, send):
        await app(scope, receive, stall if scope["method"] == "POST" else send)
        if scope["method"] == "POST":
            await PlainTextResponse("cut off")(scope, receive, send)

    async def stall(message):
        await asyncio.Future()

    monkeypatch.setattr("effectful.web._http.pages.replies._PATIENCE", 0.01)
    app = Starlette(routes=[Flows("memory://", sweep_every=None).route("/", report)])
    async with in_process(deaf) as client:
        assert (await client.post((await client.get("/")).url, data={"choice": "Run"})).text == "cut off"
    assert journal() == ["working", "worked"]
