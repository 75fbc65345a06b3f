"""Addresses, `suspend`, branches, and the responses that a flow may give."""

import pytest
from starlette.background import BackgroundTask
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, RedirectResponse, Response, StreamingResponse

from effectful import NoPrompt, NotResumable, NotSerializable, resumable
from effectful.web import choose, commit, current_request, output, suspend
from tests.support.web import Page, visit

from .flows import button, done
from .hosts import Host
from .journal import note


def test_every_page_has_its_own_address_and_a_post_answers_303(client):
    first = visit(client, "/counter")
    posted = client.post(first.forms[0], data={"choice": "More"}, follow_redirects=False)
    assert (posted.status_code, posted.content) == (303, b"")
    second = visit(client, posted.headers["location"])
    final = second.choose("Stop")
    assert [page.title for page in (first, second, final, final.reload())] == ["Count 0", "Count 1", *["Counted 1"] * 2]
    assert len({first.url, second.url, final.url}) == 3
    assert all(page.url.startswith("http://testserver/counter/") for page in (first, second, final))
    assert client.post(final.url).url == final.url


def test_each_side_effect_runs_once_and_no_finally_runs_at_a_suspension(client, journal):
    confirm = visit(client, "/auction").reload().submit(amount="5").reload()
    assert journal() == ["start", "bid 5"]
    confirm.choose("Pay").reload()
    assert [event.split()[0] for event in journal()[2:]] == ["deciding", "charge", "charging", "finally", "mail"]


@pytest.mark.long
def test_refreshing_a_thousand_times_stores_nothing_and_runs_no_flow_code(client, store, journal):
    page = visit(client, "/counter").choose("More")
    before = len(store.writes), journal()
    assert all(client.get(page.url).text == page.html for _ in range(1000))
    assert (len(store.writes), journal()) == before


def test_head_runs_nothing_and_has_no_body(client, store, journal):
    assert client.head("/counter").status_code == 200
    assert (journal(), store.writes) == ([], [])
    page = visit(client, "/counter")
    head = client.head(page.url)
    assert (head.content, head.headers["content-length"]) == (b"", str(len(page.response.content)))


def test_other_methods_are_refused(client, journal):
    assert client.post("/counter").headers["allow"] == "GET, HEAD"
    assert client.put(visit(client, "/counter").url).status_code == 405
    assert journal() == ["start"]


def test_the_same_submission_runs_once_however_it_is_encoded(client, journal):
    page = visit(client, "/auction")
    first = client.post(
        page.url, content="amount=5&x=a+b", headers={"content-type": "application/x-www-form-urlencoded"}
    )
    again = client.post(page.url, files={"x": (None, "a b"), "amount": (None, "5")})
    assert first.url == again.url != page.submit(amount="6").url
    assert journal("bid") == ["bid 5", "bid 6"]


def test_finishing_retires_nothing(client):
    page = visit(client, "/counter")
    final = page.choose("Stop")
    assert page.reload().choose("More").choose("Stop").title == "Counted 1"
    assert final.reload().title == "Counted 0"


def test_two_runs_of_one_flow_in_one_browser_stay_apart(client):
    one, other = visit(client, "/auction").submit(amount="1"), visit(client, "/auction").submit(amount="2")
    assert (one.choose("Pay").title, other.reload().title, other.choose("Pay").title) == (
        "Paid 1",
        "Confirm 2",
        "Paid 2",
    )


def test_what_a_step_stores_does_not_grow_with_the_steps_before_it(client, store):
    page, growth = visit(client, "/counter"), []
    for _ in range(60):
        before, page = store.size, page.choose("More")
        growth.append(store.size - before)
    assert growth[-1] <= growth[10] + 4


@resumable
async def echo():
    async def page(url):
        note("page")
        return button(url)

    request = await suspend(page)
    assert request is current_request.get()
    if request.headers["content-type"] == "application/json":
        return JSONResponse(await request.json())
    return JSONResponse(await (await request.form())["file"].read() == b"content")


def test_suspend_calls_its_page_once_and_returns_the_request(serve, journal):
    client = serve(echo)
    page = visit(client, "/echo").reload()
    assert [client.post(page.forms[0], json={"n": n}).json() for n in (1, 2)] == [{"n": 1}, {"n": 2}]
    assert page.submit(files={"file": b"content"}).html == "true"
    assert journal() == ["page"]


@resumable
async def unstorable_page():
    with open("events") as file:
        page = lambda url, file=file: button(url, file.name)  # noqa: E731
    await suspend(page)
    return done("Finished")


def test_the_page_function_is_not_stored(serve):
    assert visit(serve(unstorable_page), "/unstorable_page").submit().title == "Finished"


async def chunks():
    note("read")
    yield b"one "
    yield b"two"


ENDINGS = {
    "stream": lambda: StreamingResponse(chunks(), background=BackgroundTask(note, "task")),
    "file": lambda: FileResponse("report.txt", filename="report.txt"),
    "empty": lambda: Response(status_code=204),
    "away": lambda: RedirectResponse("/counter"),
    "shared": lambda: SHARED,
    "cached": lambda: HTMLResponse("gone", 404, {"cache-control": "public, max-age=60", "x-frame-options": "DENY"}),
}
SHARED = HTMLResponse("shared", background=BackgroundTask(note, "task"))


@resumable
async def ending():
    return ENDINGS[await choose(*ENDINGS)]()


def test_any_response_can_be_the_final_page(serve, journal, tmp_path):
    page = visit(serve(ending), "/ending")
    assert page.choose("stream").reload().html == "one two"
    assert journal() == ["read", "task"]

    (tmp_path / "report.txt").write_text("figures")
    file = page.choose("file")
    (tmp_path / "report.txt").unlink()
    assert file.reload().html == "figures"
    assert "report.txt" in file.response.headers["content-disposition"]

    assert page.choose("empty").status == 204
    assert page.choose("away").title == "Count 0"
    cached = page.choose("cached").response
    assert (cached.status_code, cached.headers["cache-control"]) == (404, "no-store")
    assert cached.headers["x-frame-options"] == "DENY"


def test_a_background_task_runs_once_for_each_step_that_gives_it(serve, journal):
    client = serve(ending)
    for _ in range(2):
        page = visit(client, "/ending")
        assert page.choose("shared").reload().url == page.choose("shared").url
    assert journal() == ["task", "task"]


async def at_once():
    response = done("At once")
    response.set_cookie("seen", "yes")
    return response


def test_a_flow_that_never_waits_stores_nothing(serve, store):
    client = serve(at_once)
    page = Page(client, client.get("/at_once", follow_redirects=False))
    assert (page.title, client.cookies["seen"], store.writes) == ("At once", "yes", [])


async def undecorated():
    await choose("Go")


@resumable
async def no_response():
    return "text"


@resumable
async def page_is_a_response():
    await suspend(HTMLResponse("page"))


@resumable
async def page_gives_text():
    await suspend(lambda url: "text")


@resumable
async def wrong_method():
    await suspend(button, method="PUT")


@resumable
async def keeps_request():
    request = current_request.get()
    await choose("Go")
    return done(request.method)


@resumable
async def keeps_output():
    stream = output.get()
    await choose("Go")
    await stream.write("late")


@resumable
async def writes_a_number():
    await output.get().write(1)


@pytest.mark.parametrize(
    ("flow", "error", "message"),
    [
        (undecorated, NotResumable, "undecorated"),
        (no_response, TypeError, "the flow at /no_response must return a Response"),
        (page_is_a_response, TypeError, "takes a function of the URL"),
        (page_gives_text, TypeError, "must return a Response"),
        (wrong_method, ValueError, "not 'PUT'"),
        (keeps_request, NotSerializable, r"(?s)keeps_request.*current_request\.get"),
        (keeps_output, NotSerializable, r"(?s)stream.*output\.get"),
        (writes_a_number, TypeError, "str or bytes"),
    ],
)
def test_a_slip_is_named_and_stores_nothing(serve, store, flow, error, message):
    with pytest.raises(error, match=message):
        Host(serve(flow).app, raise_server_exceptions=True).get(f"/{flow.__name__}")
    assert store.writes == []


async def test_outside_a_flow_the_error_says_what_is_missing():
    for operation in (commit, lambda: choose("Go"), lambda: suspend(button)):
        with pytest.raises(NoPrompt, match=r"flows\.route"):
            await operation()
