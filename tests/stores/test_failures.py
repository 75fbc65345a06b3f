"""Servers that are down, stuck, full or read-only, and connections that break."""

import asyncio
import re
from contextlib import aclosing

import pytest

from effectful.stores import Claim, StoreUnavailable, open_store
from effectful.stores._redis_scripts import run_keys
from tests.support.servers import PostgresServer, RedisServer, free_port

from .helpers import LONG, on, scanned
from .proxy import proxy


@pytest.fixture(scope="module", params=["postgres", "redis"])
def server(request):
    """A server to mistreat. PostgreSQL is set up to lose the commits of a client that takes no care."""
    careless = {"synchronous_commit": "off", "wal_writer_delay": "10s"}
    with PostgresServer(**careless) if request.param == "postgres" else RedisServer() as server:
        yield server


def every_operation(store):
    claim = Claim("run", "step", "ann")
    return [
        store.read("run", ["a"]),
        store.write("new", 0, {"a": bytes(5 << 20)}, keep=LONG),
        store.write("new", 0, {}, keep=LONG, durable=True),
        store.claim(claim, 1, LONG),
        store.renew(claim, LONG),
        store.delete("old"),
        scanned(store, expired=True),
    ]


async def assert_unavailable(*operations, match=""):
    async with asyncio.timeout(20):
        for error in await asyncio.gather(*operations, return_exceptions=True):
            assert isinstance(error, StoreUnavailable)
            assert match in str(error)
            assert "hunter2" not in str(error)


async def fill_the_pool(store):
    await asyncio.gather(*(store.read("run", []) for _ in range(12)))


@pytest.mark.parametrize("scheme", ["postgresql", "redis", "redis+cluster"])
async def test_nobody_is_listening(scheme):
    await assert_unavailable(*every_operation(open_store(f"{scheme}://ann:hunter2@127.0.0.1:{free_port()}")))


@pytest.mark.long
async def test_a_kill_loses_no_write_and_a_restart_costs_no_request(server):
    store = open_store(server.empty_url(), timeout=15)
    await fill_the_pool(store)
    assert await store.write("run", 0, {"a": b"1"}, keep=LONG, durable=True)
    assert await store.write("run", 1, {"b": b"2"}, keep=LONG)
    server.kill()
    server.start()  # The loop has not run, so every pooled connection still looks alive.
    assert await store.write("run", 2, {}, keep=LONG)
    assert await store.read("run", ["a", "b"]) == (3, False, [b"1", b"2"])
    await fill_the_pool(store)
    server.stop()
    try:
        await assert_unavailable(*every_operation(store))
    finally:
        server.start()
    assert await store.write("run", 3, {}, keep=LONG)


async def eventually(operation):
    """For a store whose timeout is so short that a busy machine may exceed it."""
    async with asyncio.timeout(20):
        while True:
            try:
                return await operation()
            except StoreUnavailable:
                await asyncio.sleep(0.05)


async def test_a_stuck_server(server):
    url = server.empty_url()
    store = open_store(url, timeout=0.4)
    await eventually(lambda: store.write("run", 0, {"a": b"1"}, keep=LONG))
    with server.frozen():
        unopened = open_store(url, timeout=0.4)
        operations = [*every_operation(store), *every_operation(store), *every_operation(unopened)]
        await assert_unavailable(*operations, match="did not answer in 0.4 s")
    assert await eventually(lambda: store.read("run", ["a"])) == (1, False, [b"1"])


@pytest.mark.parametrize("durable", [False, True])
async def test_a_write_whose_reply_is_lost_is_neither_repeated_nor_denied(server, durable):
    async with proxy(server, server.empty_url()) as link, aclosing(open_store(link.url, timeout=15)) as store:
        for version in 0, 1:
            await store.write("run", version, {}, keep=LONG)
        link.lose_reply = True
        await assert_unavailable(store.write("run", 2, {}, keep=LONG, durable=durable), match="unknown")
        link.lose_reply = True
        assert (await store.read("run", [])).version == 3


async def test_a_read_only_server(server):
    store = open_store(server.empty_url(), timeout=15)
    await store.write("run", 0, {}, keep=LONG)
    await store.aclose()

    def read_only(on):
        if isinstance(server, RedisServer):
            server.command("REPLICAOF", *(("127.0.0.1", free_port()) if on else ("NO", "ONE")))
        else:
            server.sql(f"BEGIN READ WRITE; ALTER ROLE postgres SET default_transaction_read_only = {on}; COMMIT")

    read_only(True)
    try:
        assert (await store.read("run", [])).version == 1
        await assert_unavailable(store.write("run", 1, {}, keep=LONG), match="only")
    finally:
        read_only(False)
    assert await store.write("run", 1, {}, keep=LONG)


@on("postgres")
async def test_postgres_out_of_disk(store, store_url, postgres_server):
    await store.write("run", 0, {}, keep=LONG)
    postgres_server.sql(
        """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE INSERT ON effectful_records FOR EACH ROW EXECUTE FUNCTION no_room()""",
        store_url,
    )
    await assert_unavailable(store.write("run", 1, {"a": b"1"}, keep=LONG), match="disk_full")
    assert await store.read("run", ["a"]) == (1, False, [None])


@on("redis")
async def test_full_redis_refuses_writes_but_can_be_swept(store, redis_server):
    await store.write("old", 0, {"a": b"1"}, keep=0)
    await store.write("run", 0, {"a": b"1"}, keep=LONG)
    assert b"expires=0" in redis_server.command("INFO", "keyspace")
    redis_server.command("CONFIG", "SET", "maxmemory", 1)
    try:
        await assert_unavailable(store.write("run", 1, {"a": None, "b": b"2"}, keep=LONG), match="maxmemory")
        assert await store.read("run", ["a", "b"]) == (1, False, [b"1", None])
        assert await scanned(store, expired=True) == ["old"]
        assert await store.claim(Claim("old", "sweep", "ann"), 1, LONG, expired=True)
        await store.delete("old")
    finally:
        redis_server.command("CONFIG", "SET", "maxmemory", 0)
    assert await store.write("run", 1, {}, keep=LONG)


async def test_unsafe_redis_settings_are_logged_once(caplog):
    with RedisServer(appendonly="no", maxmemory_policy="allkeys-lru") as server:
        store = open_store(server.url, timeout=15)
        for version in 0, 1:
            assert await store.write("run", version, {}, keep=LONG, durable=True)
            await store.aclose()
    assert caplog.text.count("appendonly off") == caplog.text.count("noeviction") == 1


async def test_a_durable_redis_write_needs_waitaof_to_confirm_it(redis_server):
    def answer(reply):
        """Stands in for WAITAOF, which Redis has only from 7.2."""
        command = b"*3\r\n$4\r\nEVAL\r\n$12\r\nreturn %s\r\n$1\r\n0\r\n" % reply
        return lambda request: re.sub(rb"(?s)\*4\r\n\$7\r\nWAITAOF.*", command, request)

    url = redis_server.empty_url()
    async with proxy(redis_server, url) as link, aclosing(open_store(link.url, timeout=15)) as store:
        link.rewrite = answer(b"{1,0}")
        assert await store.write("run", 0, {}, keep=LONG, durable=True)
        link.rewrite = answer(b"{0,0}")
        assert await store.write("run", 1, {}, keep=LONG)
        await assert_unavailable(store.write("run", 2, {}, keep=LONG, durable=True), match="on disk")
        # The write can be seen, so whoever goes on from it must first confirm it with another.
        assert (await store.read("run", [])).version == 3
        await assert_unavailable(store.write("run", 3, {}, keep=LONG, durable=True), match="on disk")
        link.rewrite = answer(b"{1,0}")
        assert await store.write("run", 4, {}, keep=LONG, durable=True)


@on("cluster")
async def test_a_cluster_moves_a_slot_under_a_running_store(store, redis_cluster):
    await store.write("run", 0, {"a": b"1"}, keep=LONG)
    nodes, keys = redis_cluster.nodes, run_keys("run")
    slot = nodes[0].command("CLUSTER", "KEYSLOT", keys[0])
    (source,) = [node for node in nodes if node.command("CLUSTER", "COUNTKEYSINSLOT", slot)]
    target = nodes[nodes.index(source) - 1]
    source_id, target_id = (node.command("CLUSTER", "MYID") for node in (source, target))
    target.command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    source.command("MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *keys)
    assert await store.write("run", 1, {}, keep=LONG)
    durable = asyncio.create_task(store.write("run", 2, {}, keep=LONG, durable=True))
    await asyncio.sleep(0.1)
    for node in sorted(nodes, key=lambda node: node is not target):
        node.command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
    assert await durable
    assert await store.read("run", ["a"]) == (3, False, [b"1"])


@pytest.mark.long
@on("cluster")
async def test_a_cluster_restart_costs_no_request(store, redis_cluster):
    await fill_the_pool(store)
    await store.write("run", 0, {}, keep=LONG)
    for node in redis_cluster.nodes:
        node.kill()
        node.start()
    redis_cluster.wait_until_ready()
    assert await store.write("run", 1, {}, keep=LONG, durable=True)
    await fill_the_pool(store)
