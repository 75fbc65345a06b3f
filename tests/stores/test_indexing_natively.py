"""What each store's own index has to get right: its cost, and the races that only that store has."""

import asyncio
import json
import sqlite3
import threading
from contextlib import aclosing, closing

import pytest

from effectful.stores import MemoryStore, SQLiteStore, StoreUnavailable, open_store
from effectful.stores import _postgres_index as postgres
from effectful.stores._common import LAST_ID
from effectful.stores._indexing import Due, Index
from effectful.stores._redis_scripts import indexed_run_keys
from tests.support.servers import RedisServer, free_port, wait_until

from .helpers import LONG, on
from .test_sqlite_space import half_deleted

NOW, LATER = Due("q", 0), Due("q", LONG / 2)


async def take(store, limit=5):
    return [each.run for each in await store.take("q", "step", "ann", LONG, ["a"], limit=limit)]


async def test_in_memory_runs_with_one_time_go_in_the_order_of_writing():
    store = MemoryStore(clock=lambda: 0.0)
    for run in "cab":
        await store.write(run, 0, {}, keep=LONG, index=Index(NOW, ["x"]))
    await store.write("c", 1, {}, keep=LONG, index=Index(NOW))
    await store.wake(["x"], "q")
    assert await take(store) == ["a", "b", "c"]


@on("sqlite")
async def test_sqlite_looks_without_a_lock_and_without_walking(store):
    for run in range(500):
        await store.write(f"{run}", 0, {}, keep=LONG, index=Index(LATER, ["all"]))
    await store.write("busy", 0, {}, keep=LONG, index=Index(NOW))
    assert await take(store) == ["busy"]
    steps = []
    store._file._connections["quick"].set_progress_handler(lambda: steps.append(1), 1)
    with closing(sqlite3.connect(store.path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert await take(store) == []
        assert await store.find(["all"], limit=2) == ["99", "98"]
        assert await store.wake(["none"], "q") == 0
    assert 0 < len(steps) < 300


@on("sqlite")
async def test_durable_writes_share_a_sync_but_not_their_errors(store):
    await store.write("first", 0, {}, keep=LONG, index=Index(None, ["a"]))
    seen = []
    store._file._connections["slow"].set_trace_callback(seen.append)

    async def at_once(*calls):
        go_on = threading.Event()
        store._file._thread.submit(go_on.wait, 30)
        results = asyncio.gather(*calls, return_exceptions=True)
        await asyncio.sleep(0.01)
        go_on.set()
        return await results

    def write(run, value=b""):
        return store.write(run, 0, {"a": value}, keep=LONG, durable=True)

    assert await at_once(*map(write, "abcda")) == [True] * 4 + [False]
    assert seen.count("COMMIT") == 1
    assert seen.index("PRAGMA synchronous = FULL") < seen.index("COMMIT")
    before, bad, after = await at_once(write("x"), write("y", [1]), write("z"))
    assert (before, type(bad), after) == (True, StoreUnavailable, True)
    assert [(await store.read(run, [])).version for run in "xyz"] == [1, 0, 1]


async def test_a_half_deleted_run_is_not_in_sqlites_index(tmp_path):
    class Labelling(SQLiteStore):
        async def write(self, *args, **options):
            return await super().write(*args, **options, index=Index(NOW, ["a"]))

    async with aclosing(Labelling(tmp_path / "store.db")) as store:
        await half_deleted(store, "run")
        assert await store.wake(["a"], "q") == 0
        assert await store.find(["a"], limit=5) == await take(store) == []


@pytest.fixture
async def rival(store_url):
    """A connection to PostgreSQL on which a test keeps a transaction open."""
    connection = await pytest.importorskip("asyncpg").connect(store_url)
    yield connection
    await connection.close()


@on("postgres")
@pytest.mark.parametrize(("label", "woken"), [("a", 1), ("b", 1), ("c", 0)])
async def test_postgres_skips_a_locked_run_and_wakes_it_by_its_new_labels(store, rival, label, woken):
    for run in "run", "free":
        await store.write(run, 0, {}, keep=LONG, index=Index(NOW, ["a"] * (run == "run")))
    async with rival.transaction():
        assert await rival.fetch(postgres.UPDATE, "run", LONG, [], [], [], 1, None, None, [], None, 0, [label])
        assert await take(store) == ["free"]
        waking = asyncio.create_task(store.wake(["a", "b"], "q"))
        while not await rival.fetchval("SELECT count(*) FROM pg_locks WHERE NOT granted"):
            assert not waking.done()
    assert await waking == woken
    assert await take(store) == ["run"] * woken


@on("postgres")
@pytest.mark.parametrize("analyzed", [False, True])
async def test_postgres_plans_made_on_small_tables_suit_large_ones(store, store_url, postgres_server, analyzed):
    await store.write("0", 0, {"a": b""}, keep=LONG, index=Index(NOW, ["all"]))
    if analyzed:
        postgres_server.sql("ANALYZE effectful_runs, effectful_records, effectful_due, effectful_labels", store_url)
    calls = {
        postgres.TAKE: "'q', 60, 'step', 'bob', '{a}', 2, '{}', 2",
        postgres.FIND: f"'{{all,rare}}', '', '{LAST_ID}', 2",
        postgres.WAKE: f"'{{77}}', '', '{LAST_ID}', 'q'",
        postgres.UPDATE: "'99', 60, '{}', '{}', '{}', 1, NULL, NULL, '{}', NULL, 0, '{new}'",
    }
    ((session, _),) = store._remote._pools[asyncio.get_running_loop()].pool._idle
    db = session.connection
    for number, (statement, arguments) in enumerate(calls.items()):
        await db.execute(f"PREPARE call{number} AS {statement}; EXECUTE call{number} ({arguments})")
    await db.execute("""
        INSERT INTO effectful_runs SELECT n, 1, '2200-01-01' FROM generate_series(1, 3000) AS n;
        INSERT INTO effectful_due SELECT n, 'q', '2000-01-01' FROM generate_series(1, 3000) AS n;
        INSERT INTO effectful_labels SELECT unnest(ARRAY['all', n::text]), n FROM generate_series(1, 3000) AS n""")

    def most_rows(plan):
        rows = (plan["Actual Rows"] + plan.get("Rows Removed by Filter", 0)) * plan["Actual Loops"]
        return max([rows, *map(most_rows, plan.get("Plans", []))])

    for number, arguments in enumerate(calls.values()):
        (explained,) = json.loads(
            await db.fetchval(f"EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE call{number} ({arguments})")
        )
        assert 0 < most_rows(explained["Plan"]) < 20, number


@on("redis")
async def test_redis_takes_one_call_for_each_operation_and_leaves_no_key(store, redis_server):
    async def use():
        for run in "abc":
            await store.write(run, 0, {}, keep=LONG, durable=True, index=Index(LATER, ["x", "y"]))
        assert await store.wake(["x"], "q") == len(await take(store)) == len(await store.find(["y"], limit=5)) == 3
        for run in "abc":
            await store.delete(run)

    await use()
    redis_server.command("CONFIG", "RESETSTAT")
    await use()
    assert b"cmdstat_evalsha:calls=9," in redis_server.command("INFO", "commandstats")
    assert sorted(redis_server.command("KEYS", "*")) == [b"effectful:schema", b"effectful:schema:index"]


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["redis", "redis+cluster"])
async def test_a_cluster_behind_one_address(scheme):
    with RedisServer(cluster_enabled="yes", cluster_port=free_port(), cluster_announce_ip="127.0.0.1") as node:
        node.command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: b"cluster_state:ok" in node.command("CLUSTER", "INFO"), "the cluster")
        async with aclosing(open_store(node.url.replace("redis", scheme), timeout=20)) as store:
            for run in "cab":
                await store.write(run, 0, {}, keep=LONG, index=Index(NOW, ["x"]))
            assert await take(store, 2) == ["c", "a"]
            assert await store.find(["x"], limit=2) == ["c", "b"]
            assert await store.wake(["x"], "q") == 3


@pytest.mark.long
@on("cluster")
@pytest.mark.parametrize("first", ["index", "run"])
async def test_nothing_is_lost_while_a_cluster_moves_a_slot(store, redis_cluster, first):
    await store.write("run", 0, {}, keep=LONG, index=Index(NOW, ["x"]))
    nodes, keys = redis_cluster.nodes, sorted(indexed_run_keys("run"), key=lambda key: first not in key)
    slot = nodes[0].command("CLUSTER", "KEYSLOT", keys[0])
    (source,) = [node for node in nodes if node.command("CLUSTER", "COUNTKEYSINSLOT", slot)]
    target = nodes[nodes.index(source) - 1]
    source_id, target_id = (node.command("CLUSTER", "MYID") for node in (source, target))
    target.command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    source.command("MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", keys[0])
    during = asyncio.gather(store.find(["x"], limit=5), store.wake(["x"], "q"), return_exceptions=True)
    await asyncio.sleep(0.1)
    source.command("MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *keys[1:])
    for node in sorted(nodes, key=lambda node: node is not target):
        node.command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
    for result, right in zip(await during, (["run"], 1), strict=True):
        assert result == right or isinstance(result, StoreUnavailable)
    assert await store.find(["x"], limit=5) == await take(store) == ["run"]
