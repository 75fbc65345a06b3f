"""A transaction ends before its step is stored. The database is a real SQLite file, through async SQLAlchemy."""

import contextlib
import contextvars
import sqlite3
from typing import Annotated

import pytest
from fastapi import Depends, FastAPI, Request
from fastapi.responses import PlainTextResponse
from sqlalchemy import NullPool, orm
from sqlalchemy.exc import IntegrityError
from sqlalchemy.ext.asyncio import AsyncSession, async_sessionmaker, create_async_engine

from effectful import resumable
from effectful.web import Flows, choose, commit
from tests.support.web import visit

from .parts import seen


class Base(orm.DeclarativeBase):
    pass


class Ticket(Base):
    __tablename__ = "tickets"
    seat: orm.Mapped[str] = orm.mapped_column(primary_key=True)


sessions = async_sessionmaker()
current = contextvars.ContextVar("current")


@pytest.fixture(autouse=True)
def sold(tmp_path):
    """`sold()` is what another connection finds."""
    sessions.configure(bind=create_async_engine(f"sqlite+aiosqlite:///{tmp_path}/shop", poolclass=NullPool))
    with contextlib.closing(sqlite3.connect(tmp_path / "shop")) as connection:
        connection.execute("create table tickets (seat text primary key)")
        yield lambda: sorted(seat for (seat,) in connection.execute("select seat from tickets"))


async def get_db():
    async with sessions.begin() as session:  # the constraint is checked only as this ends
        yield session


@contextlib.asynccontextmanager
async def transaction():
    async with sessions.begin() as session:
        current.set(session)
        yield


async def as_dependency():
    async with transaction():
        yield


@resumable
async def buy(db: Annotated[AsyncSession, Depends(get_db)]):
    db.add(Ticket(seat=await choose("A", "B")))
    return PlainTextResponse("Booked!")


@resumable
async def buy_briefly(db: Annotated[AsyncSession, Depends(get_db, scope="function")]):
    return await buy(db)


@resumable
async def buy_around():
    seat = await choose("A", "B")
    current.get().add(Ticket(seat=seat))
    return PlainTextResponse("Booked!")


def shop(how):
    flows, app = Flows("memory://", around_step=transaction if how.startswith("around_step") else None), FastAPI()
    if how == "around_step on a plain route":
        app.router.routes.append(flows.route("/buy", buy_around))
    else:
        flow = {"parameter": buy, "function scope": buy_briefly}.get(how, buy_around)
        flows.add(app, "/buy", flow, dependencies=[Depends(as_dependency)] * (how == "route"))
    return app


@pytest.mark.long
@pytest.mark.parametrize("how", ["parameter", "function scope", "route", "around_step", "around_step on a plain route"])
def test_the_second_buyer_gets_no_receipt_and_can_answer_again(browse, sold, how):
    app = shop(how)
    app.add_exception_handler(IntegrityError, lambda request, error: PlainTextResponse("Taken", 409))
    client = browse(app)
    first, second = visit(client, "/buy"), visit(client, "/buy")
    assert (first.choose("A").text, sold()) == ("Booked!", ["A"])
    assert [second.choose("A").text for _ in range(2)] == ["Taken", "Taken"]
    assert (second.choose("B").text, sold()) == ("Booked!", ["A", "B"])


async def swallow():
    try:
        yield
    except Exception as error:
        seen.append(type(error))


@resumable
async def fail(db: Annotated[AsyncSession, Depends(get_db)]):
    db.add(Ticket(seat=await choose("A", "B")))
    await db.flush()
    raise ValueError


@pytest.mark.parametrize("flow, error", [(fail, ValueError), (buy, IntegrityError), (buy_briefly, IntegrityError)])
def test_a_dependency_that_swallows_an_error_makes_no_step_of_it(app, flows, browse, sold, flow, error):
    flows.add(app, "/first", buy)
    flows.add(app, "/buy", flow, dependencies=[Depends(swallow)])
    client = browse(app)
    visit(client, "/first").choose("B")
    page = visit(client, "/buy")
    for _ in range(2):
        with pytest.raises(error):
            page.choose("A" if flow is fail else "B")
    assert (seen, sold()) == ([error, error], ["B"])


@resumable
async def pay(db: Annotated[AsyncSession, Depends(get_db)], request: Request):
    db.add(Ticket(seat=await choose("A", "B")))
    await commit()
    seen.append("charged")
    db.add(Ticket(seat="receipt"))
    if "x-fail" in request.headers:
        raise ValueError
    return PlainTextResponse("Paid")


def test_a_commit_ends_the_transaction_and_begins_another(app, flows, browse, sold):
    flows.add(app, "/first", buy)
    flows.add(app, "/pay", pay)
    client = browse(app, raise_server_exceptions=False)
    visit(client, "/first").choose("A")
    page = visit(client, "/pay")
    assert (page.choose("A").status, seen) == (500, [])
    assert client.post(page.url, data={"choice": "B"}, headers={"x-fail": "1"}).status_code == 500
    assert sold() == ["A", "B"]
    assert (page.choose("B").text, sold()) == ("Paid", ["A", "B", "receipt"])
