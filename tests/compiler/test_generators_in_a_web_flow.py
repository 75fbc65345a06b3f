"""Pages inside resumable generators and context managers, from a browser's side."""

from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Depends, FastAPI
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import resumable
from effectful.stores import MemoryStore
from effectful.web import Flows, choose
from tests.support.driving import SECRET
from tests.support.web import visit

LOG = []


@resumable
@asynccontextmanager
async def seated():
    seat = await choose("Aisle", "Window")
    try:
        yield seat
    finally:
        LOG.append(f"{seat} left")


@resumable
async def drinks():
    while (drink := await choose("Tea", "Milk", "Enough")) != "Enough":
        yield drink


@resumable
async def order():
    async with seated() as seat:
        return PlainTextResponse(" ".join([seat, *[drink async for drink in drinks()]]))


def test_an_earlier_page_is_a_branch_of_its_own_and_no_page_leaves_the_block():
    LOG.clear()
    with TestClient(Starlette(routes=[Flows(store=MemoryStore(), secret=SECRET).route("/", order)])) as client:
        first = visit(client, "/").submit(choice="Window")
        tea, milk = first.submit(choice="Tea"), first.submit(choice="Milk").submit(choice="Tea")
        assert LOG == []
        assert milk.submit(choice="Enough").text == "Window Milk Tea"
        assert LOG == ["Window left"]
        assert tea.submit(choice="Enough").text == "Window Tea"


@resumable
def session():
    yield "session"
    LOG.append("closed")


@resumable
async def user(name: str):
    yield name


def test_fastapi_takes_them_for_generator_dependencies():
    LOG.clear()
    app = FastAPI()

    @app.get("/")
    def index(db: Annotated[str, Depends(session)], who: Annotated[str, Depends(user)]):
        return [db, who]

    assert TestClient(app).get("/?name=Ann").json() == ["session", "Ann"]
    assert LOG == ["closed"]
