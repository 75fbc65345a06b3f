"""A page inside a deadline says when that ends, and offers more time."""

from datetime import UTC, datetime

import pytest
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, ask, choose, deadline, receive, render, review, suspend

from .pages import Page

JSON = {"accept": "application/json"}


class Note(BaseModel):
    text: str


@resumable
async def limited(kind):
    with deadline(630, extend=2):
        if kind == "form":
            await ask(Note)
        elif kind == "choice":
            await choose("Yes")
        elif kind == "review":
            await review()
        elif kind == "wait":
            await receive("never")
        else:
            await suspend(lambda url: render("message.html", title="Own", action=url))
    await choose("Done")
    return render("message.html", title="Done")


@pytest.fixture
def client():
    flows = Flows("memory://", background=True, language=["en", "de"])
    with TestClient(Starlette(routes=[flows.route("/{kind}", limited)], lifespan=flows.lifespan)) as client:
        yield client


@pytest.mark.parametrize("kind", ["form", "choice", "review", "wait", "own"])
def test_each_kind_of_page_says_it_and_offers_more_time_so_often(client, kind):
    response, ends = client.get(f"/{kind}"), []
    for left in ("2", "1"):
        page = Page(response.text)
        relative, absolute = page.all("time")
        ends.append(datetime.fromisoformat(absolute.attrs["datetime"]))
        assert relative.text == "in 10 minutes" and absolute.text.endswith(" UTC")
        assert 600 < (ends[-1] - datetime.now(UTC)).total_seconds() <= 630
        assert page.one("button", name="_extend").attrs["value"] == left
        response = client.post(response.url, data={"_extend": left})
    assert len(Page(response.text).all("time")) == 2 and "_extend" not in response.text


def test_what_was_typed_stays_and_a_page_outside_says_nothing(client):
    page = client.post(client.get("/form").url, data={"text": "Half", "_extend": "2"})
    assert Page(page.text).submitted() == {"text": ["Half"]}
    assert "Ihre Zeit läuft" in client.get(page.url, headers={"accept-language": "de"}).text
    outside = client.post(page.url, data={"text": "Whole"})
    assert "<time" not in outside.text and "<script" not in outside.text
    assert "deadline" not in client.get(outside.url, headers=JSON).json()


@pytest.mark.parametrize("kind", ["form", "wait"])
def test_as_json(client, kind):
    page = client.get(f"/{kind}", headers=JSON).json()
    first = page["deadline"]
    assert datetime.fromisoformat(first["ends"]).tzinfo == UTC and 600 < first["seconds"] <= 630
    for _ in "twice":  # a request that is repeated uses one extension
        assert client.post(first["extend"], headers=JSON).json()["deadline"]["extensions"] == 1
    last = client.post(page["url"], json={"_extend": True}).json()["deadline"]
    assert (last["extensions"], last["extend"]) == (0, None)
