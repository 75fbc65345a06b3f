"""While a commit is unfinished, nothing that the visitor is shown leads to another."""

import pytest
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.routing import Router

from effectful import resumable
from effectful.web import FlowError, Flows, choose, commit, receive
from tests.support.web import Page, visit

from .flows import auction, done
from .hosts import Host, pass_through


def failing(client, journal):
    confirm = visit(client, "/auction").submit(amount="5")
    journal.fail("charging")
    return confirm, confirm.choose("Pay")


def keys(journal):
    return len(set(journal("charge ")))


@pytest.mark.parametrize("middleware", [[], [Middleware(BaseHTTPMiddleware, dispatch=pass_through)]])
def test_an_exception_after_the_commit_offers_continue_and_still_reaches_the_server(serve, journal, middleware):
    client = serve(app={"middleware": middleware})
    confirm, error = failing(client, journal)
    assert (error.status, error.title, error.response.headers["cache-control"]) == (500, "Not finished yet", "no-store")
    journal.fail("charging")
    with pytest.raises(ConnectionError):
        Host(client.app, cookies=client.cookies, raise_server_exceptions=True).post(confirm.url, data={"choice": "Pay"})
    assert (error.submit().title, keys(journal)) == ("Paid 5", 1)
    journal.fail("deciding")
    assert visit(client, "/auction").submit(amount="5").choose("Pay").html == "Internal Server Error"


def test_so_it_does_without_an_app_around_the_route(journal):
    _, error = failing(Host(Router([Flows("memory://").route("/auction", auction)])), journal)
    assert (error.status, error.submit().title, keys(journal)) == (500, "Paid 5", 1)


def catching(app):
    async def middleware(scope, receive, send):
        try:
            await app(scope, receive, send)
        except ConnectionError:
            await PlainTextResponse("ours", 502)(scope, receive, send)

    return middleware


@pytest.mark.parametrize("by", ["middleware", ConnectionError, Exception])
def test_an_app_that_handles_the_exception_has_its_way(serve, journal, by):
    handlers = {"exception_handlers": {by: lambda request, error: PlainTextResponse("ours", 502)}}
    client = serve(app={"middleware": [Middleware(catching)]} if by == "middleware" else handlers)
    assert failing(client, journal)[1].html == "ours"


def test_no_refusal_offers_to_start_again(serve, journal):
    client = serve(limits={"body_size": 1000})
    confirm, error = failing(client, journal)
    refusals = [
        confirm.submit(choice="x" * 2000),
        visit(client, confirm.url[:-1]),
        Page(client, client.post(confirm.url, headers={"sec-fetch-site": "cross-site"})),
        visit(client.stranger(), confirm.url),
    ]
    assert [(page.status, 'href="/auction"' in page.html) for page in refusals] == [
        *((status, False) for status in (413, 404, 403, 403))
    ]
    assert (refusals[-1].forms, refusals[1].submit().url) == ([], error.submit().url)
    assert 'href="/auction"' in visit(client, confirm.url[:-1]).html


def test_nor_is_the_apps_own_handler_given_the_address(serve, journal):
    client = serve(app={"exception_handlers": {FlowError: lambda _, error: PlainTextResponse(f"{error.restart}")}})
    assert client.get(failing(client, journal)[0].url[:-1]).text == "None"


def test_opening_the_start_again_offers_continue_first(client, journal):
    failing(client, journal)
    for _ in range(25):
        visit(client, "/counter")
    offer = visit(client, "/auction?ref=mail")
    assert (offer.title, journal("start").count("start")) == ("Not finished yet", 26)
    assert visit(client.stranger(), "/auction").title == "Bid"
    assert visit(client, offer.html.partition('<a href="')[2].partition('"')[0].replace("&amp;", "&")).title == "Bid"
    problem = client.get("/auction", headers={"accept": "application/json"}).json()
    assert (problem["status"], problem["resume"]) == (409, offer.forms[0])
    assert (offer.submit().title, keys(journal), visit(client, "/auction").title) == ("Paid 5", 1, "Bid")


def test_it_is_offered_to_its_user_on_any_device_and_to_nobody_else_on_that_one(serve, journal):
    client = serve(user=lambda request: request.cookies.get("user"))
    phone = client.stranger()
    for device in (client, phone):
        device.cookies.set("user", "ann")
    failing(client, journal)
    client.cookies.set("user", "bea")
    assert visit(client, "/auction").title == "Bid"
    assert (visit(phone, "/auction").submit().title, keys(journal)) == ("Paid 5", 1)


@resumable
async def hosted():
    await choose("Pay")
    await receive(await commit(), page=lambda url: RedirectResponse("/counter"), title="Waiting")
    return done("Paid")


def test_a_commit_that_waits_for_its_payment_is_unfinished_too(serve):
    client = serve(hosted, background=True)
    assert visit(client, "/hosted").choose("Pay").title == "Count 0"
    assert visit(client, "/hosted").submit().title == "Waiting"


def test_a_tab_that_was_left_open_behind_many_other_runs_is_found_too(client, journal):
    confirm = visit(client, "/auction").submit(amount="5")
    for _ in range(12):
        visit(client, "/counter")
    journal.fail("charging")
    assert (confirm.choose("Pay").status, visit(client, "/auction").title) == (500, "Not finished yet")
