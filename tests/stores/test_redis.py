"""Redis as it is hosted: with an ACL, and with failovers behind one address."""

import asyncio
from contextlib import aclosing

import pytest

from effectful.stores import Claim, StoreUnavailable, open_store
from effectful.stores._indexing import Due, Index
from tests.support.servers import RedisServer, free_port

from .helpers import LONG, documented, on, scanned
from .proxy import proxy


@pytest.fixture
def nodes(request, store_url):
    if "cluster" in store_url:
        return request.getfixturevalue("redis_cluster").nodes
    return [request.getfixturevalue("redis_server")]


@pytest.fixture
def restricted_url(store_url, nodes):
    for node in nodes:
        node.command(*documented("ACL SETUSER").split())
        node.command("ACL", "LOG", "RESET")
    yield store_url.replace("redis", "valkey").replace("://", "://effectful:PASSWORD@")
    for node in nodes:
        node.command("ACL", "DELUSER", "effectful")


@on("redis", "cluster")
async def test_the_documented_acl_is_enough(restricted_url, nodes):
    store, claim = open_store(restricted_url, timeout=20), Claim("run", "step", "ann")
    async with aclosing(store), aclosing(store.listen()) as texts, asyncio.timeout(20):
        heard = asyncio.ensure_future(anext(texts))
        assert await store.write("run", 0, {"a": b"1", "b": b"2"}, keep=LONG)
        assert await store.claim(claim, 1, LONG)
        assert await store.renew(claim, LONG)
        assert await scanned(store, expired=False) == ["run"]
        assert await store.write("run", 1, {"a": None}, keep=0, claim=claim, release=True, durable=True)
        assert await store.read("run", ["a", "b"]) == (2, True, [None, b"2"])
        assert await scanned(store, expired=True) == ["run"]
        for version, index in enumerate([Index(Due("q", LONG), ["a", "b"]), Index(None, ["a"])]):
            assert await store.write("other", version, {}, keep=LONG, index=index)
        assert await store.wake(["a"], "q") == 1
        assert len(await store.take("q", "step", "ann", 2 * LONG, ["a"], limit=5)) == 1
        assert await store.find(["a"], limit=5) == ["other"]
        await store.delete("other")
        await store.delete("run")
        while not heard.done():
            await store.notify("text")
        assert heard.result() == "text"
    denied = {entry[entry.index(b"object") + 1] for node in nodes for entry in node.command("ACL", "LOG")}
    assert denied <= {b"config|get"}  # Only for a warning.


@on("redis")
async def test_without_the_channels_listening_ends(restricted_url, redis_server, caplog):
    redis_server.command("ACL", "SETUSER", "effectful", "resetchannels")
    async with aclosing(open_store(restricted_url, timeout=20)) as store:
        assert [text async for text in store.listen()] == []
        with pytest.raises(StoreUnavailable, match="permissions"):
            await store.notify("text")
    assert "workers poll" in caplog.text


@pytest.mark.long
@on("redis", "cluster")
async def test_finding_nothing_expired_takes_one_call_to_each_server(store, nodes):
    for run in range(200):
        await store.write(f"{run}", 0, {}, keep=LONG)
    await scanned(store, expired=True)
    for node in nodes:
        node.command("CONFIG", "RESETSTAT")
    assert await scanned(store, expired=True) == []
    for node in nodes:
        assert b"cmdstat_evalsha:calls=1," in node.command("INFO", "commandstats")


@pytest.mark.long
@pytest.mark.parametrize("first", ["read", "scan", "write", "durable write"])
async def test_after_a_failover_no_operation_stays_on_the_demoted_node(redis_server, first):
    async with aclosing(open_store(redis_server.empty_url(), timeout=20)) as direct:
        for run, keep in ("run", LONG), ("old", 0):
            await direct.write(run, 0, {}, keep=keep)
    with RedisServer() as demoted:
        async with proxy(demoted, demoted.url) as link, aclosing(open_store(link.url, timeout=20)) as store:
            await asyncio.gather(*(store.read("run", []) for _ in range(30)))
            demoted.command("REPLICAOF", "127.0.0.1", free_port())  # It has not caught up.
            link.port = redis_server.port
            if first == "read":
                found = await asyncio.gather(*(store.read("run", []) for _ in range(30)))
                assert found == [(1, False, [])] * 30
            elif first == "scan":
                assert await scanned(store, expired=True) == ["old"]
            else:
                writes = [store.write(f"{n}", 0, {}, keep=LONG, durable=first != "write") for n in range(30)]
                assert await asyncio.gather(*writes) == [True] * 30


@on("redis")
async def test_a_primary_that_lacks_replicas_can_still_be_read(store, redis_server):
    await store.write("run", 0, {"a": b"1"}, keep=0)
    redis_server.command("CONFIG", "SET", "min-replicas-to-write", 1)
    try:
        with pytest.raises(StoreUnavailable, match="replicas"):
            await store.write("new", 0, {}, keep=LONG)
        assert await store.read("run", ["a"]) == (1, True, [b"1"])
        assert await scanned(store, expired=True) == ["run"]
    finally:
        redis_server.command("CONFIG", "SET", "min-replicas-to-write", 0)


async def test_a_server_that_cannot_confirm_a_write_is_warned_of(caplog):
    with RedisServer(appendfsync="everysec") as server:
        async with aclosing(open_store(server.url, timeout=20)) as store:
            assert await store.write("run", 0, {}, keep=LONG, durable=True)
        has_waitaof = server.command("COMMAND", "INFO", "WAITAOF") != [None]
    assert ("appendfsync always" in caplog.text) != has_waitaof


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"appendfsync": "always"}, None),
        ({"appendfsync": "no"}, "can never confirm a commit()"),
        ({"appendfsync": "everysec"}, "before it is on disk"),
        ({"appendfsync": "always", "no_appendfsync_on_rewrite": "yes"}, "during a rewrite"),
    ],
)
async def test_weak_syncing_is_warned_of_on_a_server_with_waitaof(caplog, monkeypatch, settings, warning):
    async def info(client):
        return {"redis_version": "7.4.0", "aof_enabled": 1}

    monkeypatch.setattr("redis.asyncio.Redis.info", info)
    with RedisServer(**settings) as server:
        async with aclosing(open_store(server.url, timeout=20)) as store:
            await store.read("run", [])
    assert warning in caplog.text if warning else not caplog.text
