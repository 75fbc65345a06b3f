"""Shared values behind real pages, where the library holds some of them for the flow."""

import asyncio
import enum

import pydantic
import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import NotSerializable, SharedValueWarning, resumable
from effectful._serialization import writer
from effectful.stores import MemoryStore
from effectful.web import Flows, ask, choose
from tests.support.driving import SECRET
from tests.support.web import visit


class Guest(pydantic.BaseModel):
    name: str


class Names:
    def __init__(self):
        self.taken = set()

    def claim(self, guest):
        self.taken.add(guest.name)


Size = enum.Enum("Size", "SMALL LARGE")
SLOTS, NAMES, CARTS = asyncio.Semaphore(2), Names(), {"ann": []}
DEFAULTS, CONTEXT, DRINKS = Guest(name="Ann"), {"names": NAMES, "steps": [1, 2]}, ["Tea", "Jam"]


def client_for(flow):
    route = Flows(store=MemoryStore(), secret=SECRET).route("/", flow)
    return TestClient(Starlette(routes=[route]))


@resumable
async def limited():
    async with SLOTS:
        await choose("Tea")


@pytest.mark.long
def test_the_third_visitor_does_not_hang():
    with client_for(limited) as client:
        for _ in range(3):
            with pytest.raises(NotSerializable, match="`SLOTS`"):
                client.get("/")
            assert not SLOTS.locked()


@resumable
async def shopping():
    for size in list(Size):
        await ask(Guest, initial=DEFAULTS, context=CONTEXT, title=size.name)
    CARTS["ann"].append(await choose(*DRINKS))
    return PlainTextResponse("done")


def test_a_write_to_a_part_of_a_global_arrives_and_what_is_only_shown_is_silent():
    with client_for(shopping) as client:
        assert visit(client, "/").submit().submit().submit(choice="Jam").text == "done"
    assert CARTS["ann"].pop() == "Jam"


@resumable
async def checked():
    await ask(Guest, check=NAMES.claim)


@pytest.mark.long
def test_a_check_that_would_change_a_copy_is_blamed_on_the_flow():
    with client_for(checked) as client, pytest.raises(SharedValueWarning, match="global `NAMES`") as caught:
        visit(client, "/").submit(name="Ann")
    assert caught.value.function == "checked"


def test_a_forms_schema_is_not_searched_since_it_is_not_stored(monkeypatch):
    """It leads to thousands of objects of locale data, which would hold the event loop."""
    monkeypatch.setattr(writer, "marks_for", lambda *_: pytest.fail("the quick look was not enough"))
    with client_for(signing_in) as client:
        assert visit(client, "/").submit(name="Ann").submit(name="Bob").text == "Ann Bob"


@resumable
async def signing_in():
    guests = []
    for _ in range(2):
        guests.append(await ask(Guest))
    return PlainTextResponse(" ".join(guest.name for guest in guests))
