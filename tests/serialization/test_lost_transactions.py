"""Writes to a database on one side of a page, and the commit on the other."""

import contextlib
import sqlite3
from typing import Annotated

import pytest
import sqlalchemy
from fastapi import Depends, FastAPI
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import SharedValueWarning, resumable
from effectful.stores import MemoryStore
from effectful.web import Flows, choose
from tests.support.driving import SECRET
from tests.support.web import visit


class Base(orm.DeclarativeBase):
    pass


class Seat(Base):
    __tablename__ = "seats"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    name: orm.Mapped[str] = orm.mapped_column(default="")


class Database:
    path = engine = None
    commits = False


def session():
    with orm.Session(Database.engine) as db:
        yield db
        if Database.commits:
            db.commit()


async def async_session():
    engine = create_async_engine(f"sqlite+aiosqlite:///{Database.path}")
    try:
        async with AsyncSession(engine) as db:
            yield db
    finally:
        await engine.dispose()


async def connection():
    with contextlib.closing(sqlite3.connect(Database.path)) as db:
        yield db


Db = Annotated[orm.Session, Depends(session)]
DONE = PlainTextResponse("done")


class Seats:
    def __init__(self, db: Db):
        self.db = db


@pytest.fixture(autouse=True)
def database(tmp_path, monkeypatch):
    monkeypatch.setattr(Database, "path", tmp_path / "seats.db")
    monkeypatch.setattr(Database, "engine", sqlalchemy.create_engine(f"sqlite:///{Database.path}"))
    sqlalchemy.event.listen(Database.engine, "connect", lambda db, _: db.execute("pragma synchronous = off"))
    Base.metadata.create_all(Database.engine)
    with orm.Session(Database.engine) as db, db.begin():
        db.add(Seat(id=1))
    yield
    Database.engine.dispose()


def names_after(flow):
    app = FastAPI()
    Flows(store=MemoryStore(), secret=SECRET).add(app, "/", flow)
    with TestClient(app) as client:
        assert visit(client, "/").submit(choice="Go").text == "done"
    with orm.Session(Database.engine) as db:
        return list(db.scalars(sqlalchemy.select(Seat.name).order_by(Seat.id)))


@resumable
async def flushed(db: Db):
    db.add(Seat(name="Ann"))
    db.flush()
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def added(db: Db):
    db.add(Seat(name="Ann"))
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def updated(db: Db):
    db.get(Seat, 1).name = "Ann"
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def executed(db: Db):
    db.execute(sqlalchemy.update(Seat).values(name="Ann"))
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def as_text(db: Db):
    db.execute(sqlalchemy.text("UPDATE seats SET name = 'Ann'"))
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def in_a_savepoint(db: Db):
    with db.begin_nested():
        db.add(Seat(name="Ann"))
    await choose("Go")
    db.commit()
    return DONE


@resumable
async def in_a_repository(db: Annotated[Seats, Depends()]):
    db.db.add(Seat(name="Ann"))
    await choose("Go")
    db.db.commit()
    return DONE


@resumable
async def asynchronously(db: Annotated[AsyncSession, Depends(async_session)]):
    db.add(Seat(name="Ann"))
    await choose("Go")
    await db.commit()
    return DONE


@resumable
async def without_an_orm(db: Annotated[sqlite3.Connection, Depends(connection)]):
    db.execute("UPDATE seats SET name = 'Ann'")
    await choose("Go")
    db.commit()
    return DONE


def core_connection():
    with Database.engine.connect() as db:
        yield db


@resumable
async def on_a_connection(db: Annotated[sqlalchemy.Connection, Depends(core_connection)]):
    db.execute(sqlalchemy.update(Seat).values(name="Ann"))
    await choose("Go")
    db.commit()
    return DONE


class UnitOfWork:
    def __init__(self):
        self.pending = []

    def add(self, row):
        self.pending.append(row)

    def commit(self):
        with orm.Session(Database.engine) as db, db.begin():
            db.add_all(self.pending)


@resumable
async def in_a_unit_of_work(db: Annotated[UnitOfWork, Depends()]):
    db.add(Seat(name="Ann"))
    await choose("Go")
    db.commit()
    return DONE


WRITING = [flushed, added, updated, executed, as_text, in_a_savepoint, in_a_repository]


@pytest.mark.parametrize("flow", [*WRITING, asynchronously, without_an_orm, on_a_connection, in_a_unit_of_work])
def test_writes_that_the_page_rolls_back_are_reported(flow):
    with pytest.raises(SharedValueWarning, match=r"the dependency `db` has writes.*Commit before the page") as caught:
        names_after(flow)
    assert (caught.value.function, caught.value.variable) == (flow.__name__, "db")


@pytest.mark.parametrize("flow", WRITING)
def test_writes_that_the_dependency_commits_are_made(flow, monkeypatch):
    monkeypatch.setattr(Database, "commits", True)
    assert "Ann" in names_after(flow)


@resumable
async def changed_after_it_was_added(db: Db):
    db.add(seat := Seat(name="Ann"))
    await choose("Go")
    seat.name = "Bob"
    return DONE


@resumable
async def changed_after_it_was_loaded(db: Db):
    seat = db.get(Seat, 1)
    await choose("Go")
    seat.name = "Bob"
    db.commit()
    return DONE


@pytest.mark.parametrize("flow", [changed_after_it_was_added, changed_after_it_was_loaded])
def test_a_change_to_the_copy_of_a_row_is_reported(flow, monkeypatch):
    monkeypatch.setattr(Database, "commits", True)
    with pytest.raises(SharedValueWarning, match=r"`seat` is .* is lost"):
        names_after(flow)


@resumable
async def only_read(db: Db):
    seat = db.get(Seat, 1)
    await choose("Go")
    db.get(Seat, seat.id).name = "Ann"
    db.commit()
    return DONE


@resumable
async def attached_again(db: Db):
    seat = db.get(Seat, 1)
    await choose("Go")
    seat.name = "Ann"
    db.add(seat)
    db.commit()
    return DONE


@resumable
async def committed_first(db: Db):
    db.get(Seat, 1).name = "Ann"
    db.commit()
    db.get(Seat, 1)
    await choose("Go")
    return DONE


@resumable
async def written_after_the_page(db: Annotated[sqlalchemy.Connection, Depends(core_connection)]):
    db.execute(sqlalchemy.update(Seat).values(name="Bob"))
    db.commit()
    db.execute(sqlalchemy.select(Seat))
    await choose("Go")
    db.execute(sqlalchemy.update(Seat).values(name="Ann"))
    db.commit()
    return DONE


@pytest.mark.parametrize("flow", [only_read, attached_again, committed_first, written_after_the_page])
def test_a_flow_whose_writes_are_made_is_quiet(flow, caplog):
    assert names_after(flow) == ["Ann"]
    assert not caplog.records
