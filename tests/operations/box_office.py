"""An app whose runs wait, hold, commit and fail. A file named after a function makes that function raise."""

import contextlib
import os
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI
from starlette.responses import HTMLResponse

from effectful import resumable
from effectful.web import Flows, Limits, choose, commit, deadline, hold, receive, sleep


def act(what, detail=""):
    if Path(what).exists():
        raise ConnectionError(Path(what).read_text())
    with open("ledger", "a") as ledger:
        print(f"{what} {detail}".strip(), file=ledger)


def take(seat):
    act("take", seat)


def release(seat):
    act("release", seat)


class Seat:
    def __init__(self, name):
        self.name = name

    def __setstate__(self, state):
        vars(self).update(state)


class Payment:
    pass


@resumable
async def book(guest):
    await choose("Yes", title="Welcome")
    seat = Seat("A1")
    await choose("Aisle", title="Where")
    try:
        async with hold(partial(take, seat.name), partial(release, seat.name)):
            await choose("Pay", title="Confirm")
            key = await commit()
            act("charge", key)
            await receive(f"paid:{guest}", title="Paying")
            act("serve", guest)
    finally:
        act("leave", guest)
    return HTMLResponse("<h1>Ticket</h1>")


@resumable
async def remind(seconds):
    with deadline(7200):
        await sleep(seconds)
    act("remind")


def till():
    yield partial(act, "till")


@resumable
async def shop(ring: Annotated[object, Depends(till)], item: str = "programme"):
    await choose("Buy", title="Shop")
    await commit()
    ring(item)
    return HTMLResponse("<h1>Thanks</h1>")


@contextlib.asynccontextmanager
async def lifespan(app):
    async with flows.lifespan(app):
        yield


flows = Flows(
    "sqlite:///office.sqlite3",
    "the secret of the box office",
    background=os.environ.get("BACKGROUND") != "off",
    limits=Limits(attempts=int(os.environ.get("ATTEMPTS", 1)), pause=0.01),
    base_url="http://testserver",
    sweep_every=None,
)
router = APIRouter()
flows.add(router, "/shop", shop)
app = FastAPI(routes=[flows.route("/{guest}/book", book)], lifespan=lifespan)
app.include_router(router, prefix="/foyer")
