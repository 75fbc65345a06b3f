"""Waking other workers."""

import asyncio
from contextlib import aclosing, asynccontextmanager

import pytest

from effectful.stores import Notifying, StoreUnavailable, _postgres_client, _redis_client, open_store
from tests.support.servers import PostgresServer, RedisServer

from .helpers import on, output, python

NOTIFIER = """
    import asyncio, sys
    from effectful.stores import open_store

    asyncio.run(open_store(sys.argv[1], timeout=30).notify(sys.argv[2]))
"""


@asynccontextmanager
async def listening(store):
    """Gives a function that waits for the next text, once the store is known to hear."""
    async with aclosing(store.listen()) as texts, asyncio.timeout(30):
        first = asyncio.ensure_future(anext(texts))
        while not first.done():
            await store.notify("ready?")
            await asyncio.wait([first], timeout=0.05)
        assert first.result() == "ready?"

        async def hear():
            while (text := await anext(texts)) == "ready?":
                pass
            return text

        yield hear


@pytest.mark.long
@on("postgres", "redis", "cluster")
async def test_every_listener_hears_any_process(store, store_url):
    assert isinstance(store, Notifying)
    async with aclosing(open_store(store_url, timeout=20)) as other, listening(store) as one, listening(other) as two:
        with python(NOTIFIER, store_url, "it's a \\ text") as process:
            output(process)
        assert await one() == await two() == "it's a \\ text"
        for text in "", "again", "again":
            await other.notify(text)
            assert await one() == await two() == text


@on("postgres", "redis")
async def test_another_store_on_the_server_is_not_heard(store, store_url, request):
    url = f"{store_url}/1" if "redis" in store_url else request.getfixturevalue("postgres_server").empty_url()
    async with aclosing(open_store(url, timeout=20)) as other, listening(store) as hear:
        await other.notify("theirs")
        await store.notify("ours")
        assert await hear() == "ours"


@pytest.mark.long
@pytest.mark.parametrize("kind", [PostgresServer, RedisServer])
async def test_a_listener_outlasts_silence_and_reports_a_server_that_is_gone_or_stuck(kind, monkeypatch):
    for client in _postgres_client, _redis_client:
        monkeypatch.setattr(client, "QUIET", 0.02)
    with kind() as server:
        async with aclosing(open_store(server.url, timeout=2)) as store:
            async with listening(store) as hear:
                heard = asyncio.ensure_future(hear())
                await asyncio.sleep(0.1)
                await store.notify("late")
                assert await heard == "late"
                server.restart()
                with pytest.raises(StoreUnavailable):
                    await hear()
            async with listening(store) as hear:
                with server.frozen(), pytest.raises(StoreUnavailable, match="did not answer"):
                    await hear()


@on("pgbouncer")
async def test_through_a_pooler_nothing_is_heard_but_others_are_told(store, store_url, pgbouncer, postgres_server):
    assert [text async for text in store.listen()] == []
    direct = open_store(store_url.replace(pgbouncer.url, postgres_server.url), timeout=20)
    async with aclosing(direct), listening(direct) as hear:
        await store.notify("hello")
        assert await hear() == "hello"
