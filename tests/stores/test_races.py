"""Rivals in one event loop, in many loops and in many processes."""

import asyncio
import gc
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from effectful.stores import Claim, open_store

from .helpers import DURABLE, LONG, on, output, python

WORKER = """
    import asyncio, json, sys
    from effectful.stores import Claim, open_store

    store, name = open_store(sys.argv[1], timeout=30), sys.argv[2]

    async def count():
        done = 0
        while done < 10:
            version, _, (total,) = await store.read("counter", ["total"])
            assert int(total or 0) == version
            done += await store.write("counter", version, {"total": b"%d" % (version + 1)}, keep=3600)

    async def main():
        await asyncio.gather(count(), count())
        await store.write("prizes", 0, {}, keep=3600)
        return [n for n in range(30) if await store.claim(Claim("prizes", str(n), name), 1, 3600)]

    print(flush=True)
    input()
    print(json.dumps(asyncio.run(main())))
"""


@pytest.mark.long
@on(*DURABLE)
async def test_workers_that_start_together_on_an_empty_store_lose_no_update(store_url, store):
    with ExitStack() as stack:
        workers = [stack.enter_context(python(WORKER, store_url, name)) for name in "abc"]
        for worker in workers:
            worker.stdout.readline()
        for worker in workers:
            print(file=worker.stdin, flush=True)
        prizes = [prize for worker in workers for prize in json.loads(output(worker))]
    assert sorted(prizes) == list(range(30))
    assert await store.read("counter", ["total"]) == (60, False, [b"60"])


@on("memory", *DURABLE)
async def test_one_of_many_rivals_wins(store):
    names = [str(n) for n in range(30)]
    for version in 0, 1:
        won = await asyncio.gather(
            *(store.write("run", version, {"winner": n.encode()}, keep=LONG, durable="1" in n) for n in names)
        )
        assert won.count(True) == 1
        assert await store.read("run", ["winner"]) == (version + 1, False, [b"%d" % won.index(True)])
    won = await asyncio.gather(*(store.claim(Claim("run", "step", name), 2, LONG) for name in names))
    assert won.count(True) == 1


@on("memory", *DURABLE)
async def test_a_cancelled_write_happens_wholly_or_not_at_all(store):
    await store.write("run", 0, {}, keep=LONG)
    for attempt in range(20):
        version, _, (a, b) = await store.read("run", ["a", "b"])
        assert a == b
        value = bytes([attempt]) * 200_000
        with suppress(TimeoutError):
            async with asyncio.timeout(attempt / 10_000):
                await store.write("run", version, {"a": value, "b": value}, keep=LONG, durable=attempt % 2 == 0)
    assert await store.write("other", 0, {}, keep=LONG)


@pytest.mark.long
@on("memory", *DURABLE)
def test_a_new_loop_for_each_call_on_any_thread_and_no_closing(store_url):
    store = open_store(store_url, timeout=30)

    def visit(run):
        assert asyncio.run(store.write(run, 0, {"a": run.encode()}, keep=LONG))
        return asyncio.run(store.read(run, ["a"])).records[0]

    with ThreadPoolExecutor(3) as threads:
        assert b"".join(threads.map(visit, "abcde")) == b"abcde"
    store = None
    gc.collect()  # Anything left open would warn, and warnings are errors.


@on("postgres")
async def test_a_dropped_store_gives_its_connections_back(store_url, postgres_server):
    store = open_store(f"{store_url}&application_name=dropped", timeout=30)
    connected = "SELECT FROM pg_stat_activity WHERE application_name = 'dropped'"
    await store.read("run", [])
    assert postgres_server.sql(connected)
    del store
    async with asyncio.timeout(10):
        while postgres_server.sql(connected):
            await asyncio.sleep(0.01)
