"""Stored layouts. The files in `schemas/` hold version 1: they never change, and must always open."""

import asyncio
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from effectful.stores import Claim, StoreUnavailable, open_store
from effectful.stores._indexing import Index

from .helpers import DURABLE, LONG, on, scanned

SCHEMAS = Path(__file__).parent / "schemas"


@pytest.fixture
def execute(request, store_url, store):
    """Runs a script, in the store's own language, behind the store's back."""

    def execute(script):
        if store_url.startswith("sqlite"):
            with closing(sqlite3.connect(store.path)) as db:
                db.executescript(script)
        elif store_url.startswith("postgres"):
            request.getfixturevalue("postgres_server").sql(script, store_url)
        else:
            for line in script.splitlines():
                request.getfixturevalue("redis_server").command(*shlex.split(line.replace("\\0", "\0")))

    return execute


async def test_version_1_opens(store_url, store, execute):
    (fixture,) = SCHEMAS.glob(f"{store_url[:5]}*-1.*")
    execute(fixture.read_text())
    assert await store.read("live", ["page"]) == (2, False, [b"hello"])
    assert await store.read("dead", ["page"]) == (1, True, [None])
    assert await scanned(store, expired=False) == ["live"]
    assert await scanned(store, expired=True) == ["dead"]
    assert not await store.claim(Claim("live", "step", "bob"), 2, LONG)
    assert await store.write("live", 2, {"page": b"bye"}, keep=0, claim=Claim("live", "step", "ann"), release=True)
    await store.delete("dead")
    assert await store.read("live", ["page"]) == (3, True, [b"bye"])
    assert await scanned(store, expired=True) == ["live"]


async def test_a_newer_version_is_refused(store_url, store, execute):
    await store.write("run", 0, {}, keep=LONG)
    await store.aclose()
    change = "SET effectful:schema {}" if "redis" in store_url[:5] else "UPDATE effectful_schema SET version = {};"
    execute(change.format(2))
    for _ in range(2):
        with pytest.raises(StoreUnavailable, match=r"schema version 2.*only version 1"):
            await store.delete("run")
    execute(change.format(1))
    assert (await store.read("run", [])).version == 1


async def test_version_1_of_the_index_opens(store_url, store, execute):
    for pattern in f"{store_url[:5]}*-1.*", f"index-1-{store_url[:5]}*":
        (fixture,) = SCHEMAS.glob(pattern)
        execute(fixture.read_text())
    assert await store.find(["a"], limit=5) == ["live", "dead"]
    assert await store.take("q", "other", "bob", LONG, ["page"], limit=5) == [("live", (2, False, [b"hello"]), False)]
    assert await store.wake(["a"], "q") == 1
    assert await store.write("live", 3, {}, keep=LONG, index=Index(None, ["b"]))
    await store.delete("dead")
    assert await store.find(["a"], limit=5) == await store.take("q", "third", "bob", LONG, [], limit=5) == []


async def test_a_newer_index_is_refused(store_url, store, execute):
    await store.write("run", 0, {}, keep=LONG)
    await store.aclose()
    redis = "redis" in store_url[:5]
    execute("SET effectful:schema:index 2" if redis else "UPDATE effectful_index_schema SET version = 2;")
    with pytest.raises(StoreUnavailable, match=r"index version 2.*only version 1"):
        await store.delete("run")


@pytest.mark.long
@on(*DURABLE)
async def test_many_stores_create_the_schema_at_once(store_url):
    stores = [open_store(store_url, timeout=30) for _ in range(8)]
    created = await asyncio.gather(*(store.write("run", 0, {}, keep=LONG) for store in stores))
    assert created.count(True) == 1
