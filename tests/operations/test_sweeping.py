"""Expired flows are unwound once and removed, whatever else is wrong."""

import asyncio
import logging
from contextlib import ExitStack, asynccontextmanager

import httpx2
import pytest
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.responses import HTMLResponse

from effectful import resumable
from effectful.stores import MemoryStore, StoreUnavailable, open_store
from effectful.web import Flows, Limits, Upload, ask, choose, current_request
from effectful.web._runs.background import ending, worker
from tests.support.servers import wait_until
from tests.support.web import browser

from .helpers import SECRET, Theatre, expire, run_of, runs, seated

released = []


class Photo(BaseModel):
    photo: Upload


class Pool:
    pass


@resumable
async def hold(mood):
    pool = Pool() if mood == "stale" else None
    try:
        await choose("Go")
        return HTMLResponse("Done")
    finally:
        if mood == "raises":
            raise RuntimeError("the box office is closed")
        if mood == "hangs":
            await asyncio.Event().wait()
        if mood == "cancelled":
            raise asyncio.CancelledError
        if mood == "asks":
            await choose("Go")
        if mood == "peeks":
            current_request.get()
        released.append(mood if pool is None else "revived")


@resumable
async def send_photo():
    form = await ask(Photo)
    try:
        await choose("Go")
    finally:
        released.append(await form.photo.read())


@asynccontextmanager
async def serving(store, secret=SECRET, **options):
    """No lifespan runs until the end, where it stops the sweeping."""
    released.clear()
    flows = Flows(store, secret, **{"sweep_every": None} | options)
    app = Starlette(routes=[flows.route("/hold/{mood}", hold), flows.route("/photo", send_photo)])
    transport = httpx2.ASGITransport(app)
    try:
        async with httpx2.AsyncClient(transport=transport, base_url="http://shop", follow_redirects=True) as client:
            yield flows, client
    finally:
        async with flows.lifespan():
            pass


async def until(condition):
    async with asyncio.timeout(30):
        while not await condition():
            await asyncio.sleep(0.02)


async def emptied(store):
    return not await runs(store)


@pytest.mark.long
def test_real_workers_without_a_lifespan_unwind_each_flow_once_from_its_newest_page(store_url, tmp_path):
    theatre = Theatre(tmp_path, store=store_url, secret=SECRET, sweep_every=0.05)
    with ExitStack() as stack:
        sites = [stack.enter_context(theatre.site("--lifespan", "off")) for _ in range(2)]
        clients = [stack.enter_context(browser(site.url)) for site in sites]
        for number in range(20):
            page = seated(clients[number % 2], f"guest{number:02}")
            if number < 5:
                page.choose("Move")
        seated(clients[0], "buyer").choose("Buy")
        theatre.on_store(expire)
        wait_until(lambda: theatre.on_store(emptied), "the sweep")
        assert page.reload().status == 410
    seats = [f"release guest{number:02} {'balcony' if number < 5 else 'stalls'}" for number in range(20)]
    assert theatre.ledger("release") == ["release buyer stalls", *seats]


async def test_an_upload_lasts_through_the_unwinding_and_then_every_record_is_gone(store_url):
    store, keys = open_store(store_url), set()
    write = store.write

    async def noting(run, version, records, **options):
        keys.update(records)
        return await write(run, version, records, **options)

    store.write = noting
    async with serving(store) as (flows, client):
        page = await client.post((await client.get("/photo")).url, files={"photo": ("me.png", b"pixels")})
        run = run_of(page.url)
        assert await flows.sweep() == 0
        assert any(key.startswith("f:") for key in keys)
        await expire(store)
        assert await flows.sweep() == 1
        assert released == [b"pixels"]
        assert await store.write(run, 0, {}, keep=60)  # records without a run would show up again now
        assert not any((await store.read(run, list(keys))).records)


async def test_a_crawler_leaves_only_short_lived_flows(store_url):
    store = open_store(store_url)
    async with serving(store, limits=Limits(unanswered=0.3), sweep_every=0.05) as (_, client):
        for _ in range(5):
            await client.get("/hold/crawled")
        for _ in range(20):  # a busy machine can be too slow for so short a limit
            page = await client.post((await client.get("/hold/bought")).url, data={"choice": "Go"})
            if page.is_success:
                break

        async def only_the_answered():
            return await runs(store) == {run_of(page.url)}

        await until(only_the_answered)
        assert released.count("crawled") == 5
        assert (await client.get(page.url)).text == "Done"


async def test_an_unwinding_that_goes_wrong_is_logged_and_blocks_nothing(store_url, caplog, monkeypatch):
    monkeypatch.setattr(ending, "_UNWINDING", 0.1)
    store, moods = open_store(store_url), ["raises", "hangs", "cancelled", "asks", "peeks"]
    async with serving(store) as (flows, client):
        for mood in [*moods, "stale", "fine"]:
            await client.get(f"/hold/{mood}")
        await expire(store)
        with monkeypatch.context() as deploy:
            deploy.delitem(globals(), "Pool")
            assert [await flows.sweep(), await flows.sweep()] == [6, 0]
        assert released == ["fine"]
        failures = {record.exc_info[0].__name__ for record in caplog.records if record.levelno == logging.ERROR}
        assert failures == {"RuntimeError", "TimeoutError", "CancelledError", "NoPrompt", "Unbound"}
        assert caplog.text.count("Pool is gone") == 1
        assert {record.flow for record in caplog.records} == {"/hold/{mood}"}

        assert await flows.sweep() == 1  # after a rollback
        assert released == ["fine", "revived"]


async def test_what_cannot_be_loaded_is_removed_after_a_time_of_grace(store_url, caplog):
    store = open_store(store_url)
    async with serving(store) as (_, client):
        await client.get("/hold/fine")
        await expire(store)
    async with serving(store, "another secret altogether", limits=Limits(idle=0.2)) as (flows, _):
        assert await flows.sweep() == 0
        await until(flows.sweep)
        assert await emptied(store)
    assert [record.levelname for record in caplog.records] == ["WARNING", "ERROR"]
    assert "removed without unwinding" in caplog.text


async def test_sweeping_goes_in_batches_and_stops_at_shutdown(monkeypatch):
    monkeypatch.setattr(worker, "_BATCH", 4)
    monkeypatch.setattr(worker, "_BETWEEN_BATCHES", 0.2)
    store = MemoryStore()
    async with serving(store) as (flows, client):
        for _ in range(12):
            await client.get("/hold/fine")
        await expire(store)
        assert await flows.sweep(limit=2) == 2
        with pytest.raises(ValueError, match="positive limit"):
            await flows.sweep(limit=0)
    async with serving(store, sweep_every=0.01) as (flows, _), flows.lifespan(), asyncio.timeout(30):
        while not released:
            await asyncio.sleep(0)
        for _ in range(200):  # turns of the loop, enough for all ten if there were no pause
            await asyncio.sleep(0)
        assert len(released) == 4
    assert len(await runs(store)) >= 5


async def test_sweeping_outlasts_an_outage(caplog):
    class Flaky(MemoryStore):
        failures = 2

        def scan(self, *, expired):
            if expired and self.failures:
                self.failures -= 1
                raise StoreUnavailable("down")
            return super().scan(expired=expired)

    store = Flaky()
    async with serving(store, sweep_every=0.01) as (_, client):
        await client.get("/hold/fine")
        await expire(store)

        async def unwound():
            return released == ["fine"]

        await until(unwound)
    assert caplog.text.count("sweeping is put off") == 2
