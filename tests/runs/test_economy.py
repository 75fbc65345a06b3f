"""What the engine spares its store, and that nothing is missed for it."""

import asyncio

import pytest

from effectful import resumable
from effectful.stores import MemoryStore
from effectful.web import Flows, Limits, commit, receive

SECRET = "a secret that is long enough"


class Watched(MemoryStore):
    """It notes which entries are read."""

    def __init__(self):
        super().__init__()
        self.reads = []
        read = self.read

        async def noted(run, keys):
            self.reads.append(run)
            return await read(run, keys)

        self.read = noted


@resumable
async def order(name, log):
    value = await receive(name)
    LOGS[log].append(value)


@resumable
async def charge():
    await commit()
    CHARGING[0].set()
    await CHARGING[1].wait()


LOGS = {}
CHARGING = []


async def test_a_rare_state_is_found_without_reading_the_other_runs():
    store = Watched()
    flows = Flows(store, SECRET, background=True)
    CHARGING[:] = asyncio.Event(), asyncio.Event()
    async with flows.lifespan():
        for number in range(20):
            await flows.start(order, {"name": f"paid:{number}", "log": ""})
        charging = asyncio.create_task(flows.start(charge))
        await CHARGING[0].wait()
        store.reads.clear()
        found = {state: await flows.runs(state=state) for state in ("committed", "starting", "expired")}
        reads = set(store.reads)
        CHARGING[1].set()
        run = await charging
    assert {state: [each.id for each in runs] for state, runs in found.items()} == {
        "committed": [run.id],
        "starting": [],
        "expired": [],
    }
    assert reads == {run.id}


@resumable
async def at_once():
    pass


async def test_expired_runs_are_found_the_latest_first():
    flows = Flows(MemoryStore(), SECRET, sweep_every=None)
    ids = []
    for _ in range(3):
        ids.append((await flows.start(at_once, limits=Limits(idle=0.01))).id)
        await asyncio.sleep(0.002)
    await flows.start(at_once)
    await asyncio.sleep(0.02)
    assert [run.id for run in await flows.runs(state="expired")] == ids[::-1]


@pytest.mark.parametrize("stops", [False, True])
async def test_an_event_is_served_once_whether_or_not_its_sender_stays_to_note_it(stops):
    store, limits = MemoryStore(), Limits(claim=0.1)
    sender, other = (Flows(store, SECRET, background=True, limits=limits) for _ in range(2))
    log = LOGS["once"] = []
    async with other.lifespan():
        await other.start(order, {"name": "paid", "log": "once"})
        async with sender.lifespan():
            assert await sender.send("paid", 7)
            await asyncio.sleep(0 if stops else 0.05)
        await asyncio.sleep(0.6)
        assert not await store.take("steps", "turn", "anybody", 1, (), limit=5)
    assert log == [7]
