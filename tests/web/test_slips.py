"""The slips that come naturally in a flow fail loudly, and in the flow's own terms."""

import copy
import threading

import pytest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from effectful import NotSerializable, resumable
from effectful.web import ask, choose, commit, current_request, output, render, suspend
from tests.support.web import visit

from .flows import Name, button, done
from .hosts import SECRET, Host
from .journal import note

SESSIONS = {"middleware": [Middleware(SessionMiddleware, secret_key=SECRET)]}


def failure(client, path, kind):
    with pytest.raises(kind) as caught:
        Host(client.app, raise_server_exceptions=True).get(path)
    return caught.value


@resumable
async def forgets_choose():
    if choose("Pay", "Cancel") == "Cancel":
        return done("Cancelled")
    await commit()
    note("charge")


@resumable
async def forgets_ask():
    return done(str(ask(Name)))


@resumable
async def forgets_commit():
    commit()
    return done("Paid")


@pytest.mark.parametrize("name", ["choose", "ask", "commit"])
def test_a_forgotten_await_fails_the_step_before_it_commits_or_stores(serve, store, journal, name):
    client = serve(forgets_choose, forgets_ask, forgets_commit)
    assert f"Write `await {name}(...)`" in str(failure(client, f"/forgets_{name}", TypeError))
    assert (journal("charge"), store.writes) == ([], [])


@resumable
async def keeps_the_session():
    session = current_request.get().session
    session["copy"] = dict(copy.deepcopy(session))
    session["user"] = (await ask(Name)).name


def test_a_session_in_a_local_is_refused(serve):
    error = failure(serve(keeps_the_session, app=SESSIONS), "/keeps_the_session", NotSerializable)
    assert error.variable == "session"
    assert "current_request.get().session" in str(error)


@resumable
async def closes_over_a_lock():
    lock = threading.Lock()
    await ask(Name, check=lambda name: lock.locked())


def test_an_argument_that_cannot_be_stored_is_blamed_on_the_line_that_gave_it(serve):
    error = failure(serve(closes_over_a_lock), "/closes_over_a_lock", NotSerializable)
    line = closes_over_a_lock.__code__.co_firstlineno + 3
    assert (error.function, error.line, error.variable) == ("closes_over_a_lock", line, "check")
    assert "_thread.lock" in str(error)


@resumable
async def echo():
    request = await suspend(button)
    note(f"echo {await request.body()}")
    return done((await request.form())["to"])


def test_the_user_function_may_read_the_form(serve):
    async def user(request):
        await request.form()
        return "ann"

    assert visit(serve(echo, user=user), "/echo").submit(to="Köln").title == "Köln"


def test_answers_that_differ_only_outside_utf_8_are_different_submissions(serve, journal):
    page = visit(serve(echo), "/echo")
    for body in (b"to=M%FCller", b"to=M%F6ller"):
        page.client.post(page.url, content=body, headers={"content-type": "application/x-www-form-urlencoded"})
    assert len(journal("echo")) == 2


class Lazy:
    def __str__(self):
        return current_request.get().headers["language"]


class Translated(BaseModel):
    name: str = Field(title=Lazy())


@resumable
async def translated():
    await ask(Translated)


def test_a_lazy_label_is_worked_out_for_each_visitor(serve):
    client = serve(translated)
    for language in ("English", "Gaeilge"):
        assert language in client.get("/translated", headers={"language": language}).text


@resumable
async def streams():
    await output.get().write("<p>Working</p>")
    ending = current_request.get().query_params["then"]
    if ending == "text":
        return PlainTextResponse("<b>")
    raise {"lookup": KeyError("<k>"), "status": HTTPException(401), "http": HTTPException(404, "<gone>")}[ending]


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("text", "<pre>&lt;b&gt;</pre>"),
        ("lookup", "<p>Sorry</p>"),
        ("status", '<meta http-equiv="refresh" content="0;url=/login">'),
        ("http", "<pre>&lt;gone&gt;</pre>"),
    ],
)
def test_text_and_the_apps_handlers_follow_output(serve, ending, expected):
    async def sorry(request, error):
        return HTMLResponse("<p>Sorry</p>", 500)

    handlers = {LookupError: sorry, 401: lambda request, error: RedirectResponse("/login")}
    client = Host(serve(streams, app={"exception_handlers": handlers}).app, raise_server_exceptions=True)
    assert client.get(f"/streams?then={ending}").text.startswith("<p>Working</p>" + expected)


@resumable
async def sold_out():
    await choose("Buy")
    response = render("message.html", title="Sold out")
    response.status_code = 409
    return response


def test_a_rendered_page_keeps_the_status_that_it_is_given(serve):
    page = visit(serve(sold_out), "/sold_out").choose("Buy")
    assert (page.status, page.title) == (409, "Sold out")
