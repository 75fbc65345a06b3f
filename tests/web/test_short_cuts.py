"""What a worker remembers to save work never shows: each short cut agrees with the long way."""

import itertools
from dataclasses import dataclass, field
from urllib.parse import parse_qsl

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from effectful import resumable
from effectful.web import Limits, ask
from effectful.web._http.requests.bodies import FlowRequest
from effectful.web._http.requests.submissions import read
from tests.support.web import Page, visit

from .flows import Bid, done

tickets = itertools.count(1)


@dataclass
class Ticket:
    number: int = field(default_factory=lambda: next(tickets))


@resumable
async def queue():
    return done(str(await ask(Ticket)))


@resumable
async def titled():
    await ask(Bid, title="<One> & all")
    return done(str(await ask(Bid, text='"Two" & <more>')))


def on(worker, page):
    """The page as another worker is asked for it, by the same browser."""
    worker.cookies.update(page.client.cookies)
    return Page(worker, page.response)


def test_a_worker_that_remembers_a_page_sees_a_commit_made_elsewhere(serve, journal):
    one, other = serve(), serve()
    bid = visit(one, "/auction")
    low, high = on(other, bid).submit(amount="23"), bid.submit(amount="25")
    receipt = low.choose("Pay")
    assert high.choose("Pay").url == receipt.url
    assert (receipt.title, len(journal("charge "))) == ("Paid 23", 1)


def test_a_worker_that_remembers_a_page_sees_an_outcome_made_elsewhere(serve, journal):
    page = visit(serve(), "/counter")
    first = on(serve(), page).choose("More")
    assert (page.choose("More").url, journal("count")) == (first.url, ["count 1"])


def test_a_remembered_page_is_retired_by_a_commit_made_elsewhere(serve):
    confirm = visit(serve(), "/auction").submit(amount="5")
    on(serve(), confirm).choose("Pay")
    assert confirm.reload().title == "Paid 5"


def test_a_remembered_page_expires(serve, later):
    client = serve()
    shown, answered = visit(client, "/counter"), visit(client, "/counter")
    later(Limits().idle + 1)
    assert (shown.reload().status, answered.choose("More").status) == (410, 410)


def test_a_remembered_page_sees_a_sign_in_made_elsewhere(serve, journal):
    one, other = (serve(user=lambda request: request.headers.get("user")) for _ in range(2))
    page = visit(one, "/counter")
    other.headers["user"] = "ann"
    on(other, page).reload()
    assert (page.choose("More").status, journal("count")) == (403, [])


def test_a_blank_stock_form_is_what_the_template_gives(serve):
    def pages(client):
        first = visit(client, "/titled")
        return [page.html.replace(page.forms[0], "") for page in (first, first.submit(amount="1"))]

    assert pages(serve(titled)) == pages(serve(titled)) == pages(serve(titled, translate=str))


def test_a_default_from_a_factory_is_made_for_each_page(serve):
    client = serve(queue)
    assert visit(client, "/queue").inputs != visit(client, "/queue").inputs


@pytest.mark.long
@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from(["a", "=", "&", "+", "%", "%2", "%26", "%C3", "%A9", "é", ";", "%2B"])).map("".join))
async def test_a_form_is_decoded_as_the_standard_library_does(body):
    async def receive():
        return {"type": "http.request", "body": body.encode()}

    headers = {b"content-type": b"application/x-www-form-urlencoded"}
    request = FlowRequest({"type": "http", "query_string": b""}, receive, headers, Limits())
    expected = {}
    for name, value in parse_qsl(body, keep_blank_values=True):
        expected.setdefault(name, []).append(value)
    assert (await read(request, Limits(), "key")).answers == expected


def test_the_packaged_styles_are_shown(serve):
    page = visit(serve(), "/counter")
    styles = page.client.get(page.html.partition('rel="stylesheet" href="')[2].partition('"')[0])
    assert ("font:1rem" in styles.text, "immutable" in styles.headers["cache-control"]) == (True, True)
    assert on(serve(), page).reload().html == page.html
