"""The index of a store that has only the released methods. `test_indexing.py` has its contract."""

import asyncio
import itertools
import json
import random
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from effectful.stores import MemoryStore, Notifying, StoreUnavailable
from effectful.stores._adapter import ids, indexed, tree
from effectful.stores._indexing import Due, Index

from .helpers import LONG, Released, on, scanned

YEAR = 365 * 86400
NOW = Due("q", 0)
FIXTURE = Path(__file__).parent / "schemas/index-1-adapter.json"


class Crash(BaseException):
    pass


@pytest.fixture
def world():
    """A store with a clock of its own, and workers that reach it through adapters."""
    world = SimpleNamespace(now=1e9)
    world.store = MemoryStore(clock=lambda: world.now)
    world.worker = lambda before=None: indexed(Released(world.store, before), clock=lambda: world.now)
    return world


async def take(store, queue="q"):
    return [each.run for each in await store.take(queue, "step", "ann", 1, [], limit=100)]


async def everything(store):
    return await scanned(store, expired=False) + await scanned(store, expired=True)


def test_only_a_store_that_would_keep_the_index_is_left_as_it_is():
    class Overriding(MemoryStore):
        async def write(self, run, version, records, *, keep, claim=None, release=False, durable=False): ...

    class Passing(MemoryStore):
        async def write(self, *args, **options): ...

    class Decoding(Passing):
        async def read(self, run, keys): ...

    class Forwarding(Released):
        def __getattr__(self, name):
            return getattr(self.inner, name)

    class Open(Released):
        async def write(self, *args, **options): ...

    memory = MemoryStore()
    for store in memory, Passing(), indexed(Released(memory)):
        assert indexed(store) is store
    for store in Overriding(), Decoding(), Released(memory), Forwarding(memory), Open(memory):
        assert indexed(store).store is store
        assert not isinstance(indexed(store), Notifying)


@on("redis")
async def test_notifications_pass_through(store):
    wrapper = Released(store)
    wrapper.notify, wrapper.listen = store.notify, store.listen
    texts = (adapter := indexed(wrapper)).listen()
    heard = asyncio.ensure_future(anext(texts))
    while not heard.done():
        await adapter.notify("text")
    await texts.aclose()
    assert heard.result() == "text"


async def test_scans_show_everything_but_its_own_entries(world):
    store = world.worker()
    await store.write("r" * 50, 0, {}, keep=LONG, index=Index(Due("q" * 40, 100 * YEAR), ["a"]))
    await store.write("run", 0, {}, keep=LONG, index=Index(NOW))
    await world.store.write("~a0.AbCd-_12.run", 0, {}, keep=0)
    assert await scanned(store, expired=False) == ["r" * 50, "run"]
    assert await scanned(store, expired=True) == ["~a0.AbCd-_12.run"]
    with pytest.raises(ValueError, match="too long"):
        await store.write("r" * 100, 0, {}, keep=LONG, index=Index(NOW))
    assert await store.write("~" * 100, 0, {}, keep=LONG, index=Index(None, ["a"]))


OPERATIONS = {
    "create": lambda store: store.write("new", 0, {"is": b"q a c"}, keep=YEAR, index=Index(NOW, ["a", "c"])),
    "change": lambda store: store.write("old", 1, {"is": b"q b c"}, keep=YEAR, index=Index(NOW, ["b", "c"])),
    "clear": lambda store: store.write("old", 1, {"is": b""}, keep=YEAR, index=Index(None, [])),
    "wake": lambda store: store.wake(["a"], "q"),
    "take": lambda store: take(store, "r"),
    "delete": lambda store: store.delete("old"),
}


@pytest.mark.parametrize("error", [Crash, StoreUnavailable])
@pytest.mark.parametrize("operation", OPERATIONS)
async def test_a_failure_at_any_call_loses_nothing_and_leaves_nothing(world, operation, error):
    async def check(store):
        expected = {name: [] for name in "qrabc"}
        for run in "old", "new":
            version, _, (names,) = await store.read(run, ["is"])
            for name in (b"q a b" if (operation, version) == ("wake", 2) else names or b"").decode().split():
                expected[name].append(run)
        found = {queue: await take(store, queue) for queue in "qr"}
        assert found | {label: await store.find([label], limit=5) for label in "abc"} == expected

    for fatal in itertools.count():
        calls = itertools.count()

        async def before(name, fatal=fatal, calls=calls):
            if (number := next(calls)) == fatal or (number > fatal and error is Crash):
                raise error

        store = world.worker()
        await store.write("old", 0, {"is": b"r a b"}, keep=YEAR, index=Index(Due("r", 0), ["a", "b"]))
        with suppress(error):
            await OPERATIONS[operation](world.worker(before))
        for pause in 60, 2 * ids.PATIENCE:
            world.now += pause
            await scanned(store, expired=True)
            await check(store)
        for run in "old", "new":
            await store.delete(run)
        assert await everything(store) == await everything(world.store) == []
        if next(calls) <= fatal:
            break
    assert fatal > 3


@pytest.mark.parametrize("seed", range(12))
async def test_racing_workers_agree_with_the_runs(world, seed, monkeypatch):
    """Runs are made, changed and deleted under the same few ids, so lists come and go too."""
    monkeypatch.setattr(tree, "PAGE_SIZE", 2)
    rng = random.Random(seed)

    async def dawdle(name):
        for _ in range(rng.choice([0, 0, 1, 3, 30])):
            await asyncio.sleep(0)

    async def change(store, run):
        for _ in range(12):
            version, labels = (await store.read(run, [])).version, rng.sample("ab", rng.randrange(3))
            due = rng.choice([None, NOW])
            records = {"is": "".join([*labels, "q" * bool(due)]).encode()}
            assert await store.write(run, version, records, keep=YEAR, index=Index(due, labels))
            for label in "ab":
                assert (run in await store.find([label], limit=9)) == (label in labels)
            if rng.random() < 0.3:
                await store.delete(run)

    async def look(store):
        for _ in range(40):
            await store.take("q", "other", "bob", 0, [], limit=9)
            await store.find("ab", limit=9)

    await asyncio.gather(look(world.worker(dawdle)), *(change(world.worker(dawdle), run) for run in "wxyz"))
    store = world.worker()
    truth = {run: (await store.read(run, ["is"])).records[0] or b"" for run in "wxyz"}
    assert sorted(await take(store)) == [run for run in truth if b"q" in truth[run]]
    for run in truth:
        await store.delete(run)
    await scanned(store, expired=True)
    assert await everything(world.store) == []


async def test_a_long_list_is_kept_in_small_records(world, monkeypatch):
    monkeypatch.setattr(tree, "PAGE_SIZE", 4)
    calls = []

    async def count(name):
        calls.append(name)

    store, runs = world.worker(count), [f"{n:03}" for n in range(300)]
    random.Random(1).shuffle(runs)
    for run in runs:
        await store.write(run, 0, {}, keep=LONG, index=Index(None, ["all"]))
    assert max(len(value) for records in world.store._records.values() for value in records.values()) < 250
    while runs:
        assert await store.find(["all"], limit=1000) == sorted(runs, reverse=True)
        calls.clear()
        assert (
            await store.find(["all"], limit=2, before="150") == sorted((r for r in runs if r < "150"), reverse=True)[:2]
        )
        assert len(calls) < 25
        for _ in range(50):
            await store.delete(runs.pop())
    assert await everything(world.store) == []


async def test_format_1_opens(world):
    """The file has each entry's version, seconds to keep, and records."""
    for entry, (version, keep, records) in json.loads(FIXTURE.read_text()).items():
        for earlier in range(version):
            encoded = {key: value.encode() for key, value in records.items()}
            assert await world.store.write(entry, earlier, encoded, keep=keep if earlier + 1 == version else LONG)
    store = world.worker()
    assert await store.find(["a"], limit=5) == await take(store) == ["run"]
    assert await store.wake(["b"], "q") == 1
    await store.delete("run")
    world.now += 2 * ids.PATIENCE
    assert await everything(store) == await everything(world.store) == []
