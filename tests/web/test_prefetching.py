"""A prefetch changes nothing, and the click after it works."""

import pytest
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.web import choose, suspend

seen = []

PREFETCHES = [
    {"sec-purpose": "prefetch"},
    {"sec-purpose": "prefetch;prerender"},
    {"sec-purpose": "prefetch;anonymous-client-ip"},
    {"purpose": "prefetch"},
    {"x-purpose": "preview"},
    {"x-moz": "prefetch"},
    {"hx-request": "true", "hx-preloaded": "true"},
]
TURBO = {"x-sec-purpose": "prefetch"}


@resumable
async def trip():
    seen.append("started")
    await choose("Go")
    request = await suspend(PlainTextResponse, method="GET")
    seen.append("returned")
    return PlainTextResponse(request.query_params["code"])


@pytest.fixture
def client(serve):
    seen.clear()
    return serve(trip)


@pytest.mark.parametrize("headers", PREFETCHES, ids=str)
def test_it_starts_no_run(client, store, headers):
    response = client.get("/trip", headers=headers)
    assert (response.status_code, response.headers["cache-control"]) == (503, "no-store")
    assert (seen, store.writes, dict(client.cookies)) == ([], [], {})
    assert client.get("/trip").status_code == 200
    assert seen == ["started"]


def test_turbo_gets_a_page_that_makes_it_ask_again(client, store):
    response = client.get('/trip?a="b"&_anew', headers=TURBO)
    assert (response.status_code, seen, store.writes) == (200, [], [])
    assert '<meta name="turbo-visit-control" content="reload">' in response.text
    assert 'href="/trip?a=%22b%22&amp;_anew="' in response.text


@pytest.mark.parametrize("headers", [PREFETCHES[0], TURBO], ids=str)
def test_it_does_not_come_back_from_another_site(client, store, headers):
    back = client.post(client.get("/trip").url, data={"choice": "Go"}).text
    writes = len(store.writes)
    client.get(back, params={"code": "early"}, headers=headers)
    client.get("/back", params={"state": back, "code": "early"}, headers=headers)
    assert (seen, len(store.writes)) == (["started"], writes)
    assert client.get("/back", params={"state": back, "code": "clicked"}).text == "clicked"


def test_another_purpose_is_an_ordinary_request(client):
    assert client.get("/trip", headers={"purpose": "billing"}).status_code == 200
    assert seen == ["started"]
