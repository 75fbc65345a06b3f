"""Events, time and holds with real workers, on the stores' own clocks."""

import asyncio
import contextlib
import gc
import logging
import os
import threading
import time
from functools import partial

import httpx2
import pytest
from starlette.applications import Starlette
from starlette.responses import JSONResponse

from effectful import Continuation, NotSerializable, resumable
from effectful.web import (
    DeadlinePassed,
    LimitExceeded,
    choose,
    commit,
    deadline,
    hold,
    receive,
    sleep,
)

from .workers import LOG, NEW, OLD, is_empty, note, until

pytestmark = pytest.mark.once


@resumable
async def waiter(name, who="got"):
    note(who, await receive(name))


async def test_an_event_before_the_wait_and_twice(process):
    flows, script = process(), process(background=False)
    assert [await script.send("paid", value) for value in (1, 2)] == [True, False]
    await flows.start(waiter, {"name": "paid"})
    await flows.start(waiter, {"name": "paid"})
    assert LOG == ["got 1", "got 1"]


async def test_of_many_senders_one_is_first_and_each_of_many_waiters_gets_its_value_once(process):
    one, two, script = process(), process(), process(background=False)
    async with one.lifespan(), two.lifespan():
        await asyncio.gather(*((one, two)[n % 2].start(waiter, {"name": "go", "who": n}) for n in range(30)))
        first = await asyncio.gather(*((one, script)[n % 2].send("go", n) for n in range(6)))
        await until(lambda: len(LOG) >= 30)
    assert first.count(True) == 1
    assert sorted(LOG) == sorted(f"{n} {first.index(True)}" for n in range(30))


@resumable
async def impatient():
    try:
        with deadline(1):
            await waiter("paid")
    except DeadlinePassed:
        note("late")


@pytest.mark.long
async def test_an_event_that_was_in_time_wins_though_workers_are_down_for_longer_than_idle(process):
    script = process(idle=0.2)
    began = time.time()
    await script.start(impatient)
    await script.send("paid", 1)
    in_time = time.time() < began + 1
    await asyncio.sleep(1.5)
    await script.sweep()
    async with (flows := process(idle=0.2)).lifespan():
        await until(lambda: LOG)
        await until(lambda: is_empty(flows))
    assert LOG == ["got 1"] or not in_time


@pytest.mark.long
async def test_an_event_that_nobody_receives_is_logged_and_one_that_somebody_does_is_not(process, caplog):
    async with (flows := process(idle=1)).lifespan():
        await flows.start(waiter, {"name": "wanted"})
        await flows.send("wanted")
        await flows.send("stray")
        await until(lambda: is_empty(flows))
    warned = [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
    assert warned == ["the event 'stray' has expired, and no run ever received it"]


async def test_names_values_and_users_are_unreadable(process):
    async with (flows := process(watched=True)).lifespan():
        await flows.start(waiter, {"name": "paid:order-17"}, user="ada@example.org", key="order-17")
        await flows.send("paid:order-17", "card-4242")
        await until(lambda: LOG)
    everything = b" ".join(flows._engine.store.seen)
    assert len(everything) > 1000
    assert [each for each in (b"order-17", b"card-4242", b"ada@example") if each in everything] == []


async def test_a_value_that_cannot_be_kept_is_refused_and_leaves_the_name_free(process):
    flows = process(state_size=10_000)
    with pytest.raises(LimitExceeded):
        await flows.send("paid", os.urandom(10_001))
    with pytest.raises(NotSerializable):
        await flows.send("paid", threading.Lock())
    assert await is_empty(flows)
    assert await flows.send("paid", 1)


@pytest.mark.parametrize(("before", "after"), [([OLD], [OLD, NEW]), ([NEW, OLD], [OLD, NEW])], ids=["added", "swapped"])
async def test_events_meet_their_runs_while_secrets_are_rotated(process, before, after):
    earlier, later = process(before), process(after)
    await earlier.start(waiter, {"name": "one"})
    assert await earlier.send("two", 2)
    assert [await later.send("one", 1), await later.send("two", 0)] == [True, False]
    async with later.lifespan():
        await later.start(waiter, {"name": "two"})
        await until(lambda: len(LOG) == 2)
    assert sorted(LOG) == ["got 1", "got 2"]


@resumable
async def sleeper(seconds):
    began = time.time()
    await sleep(seconds)
    note("slept", time.time() >= began + seconds)


async def test_a_sleep_may_be_longer_than_idle_and_ends_once(process):
    one, two = process(idle=0.2), process(idle=0.2)
    async with one.lifespan(), two.lifespan():
        await one.start(sleeper, {"seconds": 0.8})
        await until(lambda: is_empty(one))
    assert LOG == ["slept True"]


@resumable
async def booking():
    seat = await choose("A1", "B2")
    async with hold(partial(note, "take", seat), partial(note, "release", seat)):
        await choose("Pay")
        note("charge", await commit())
        if len([each for each in LOG if each.startswith("charge")]) < 3:
            raise ConnectionError
    return JSONResponse({"seat": seat})


@contextlib.asynccontextmanager
async def visitor(flows):
    transport = httpx2.ASGITransport(Starlette(routes=[flows.route("/book", booking)]), raise_app_exceptions=False)
    options = {"base_url": "http://testserver", "headers": {"accept": "application/json"}, "follow_redirects": True}
    async with flows.lifespan(), httpx2.AsyncClient(transport=transport, **options) as client:
        yield client


async def pick(client, response, choice):
    return await client.post(response.json()["url"], json={"choice": choice})


async def test_a_commit_is_finished_with_nobody_there_and_keeps_its_hold_until_then(process):
    async with visitor(process(pause=0.05)) as client:
        page = await pick(client, await client.get("/book"), "A1")
        assert (await pick(client, page, "Pay")).status_code == 500
        await until(lambda: "release A1" in LOG)
        assert (await client.get(page.url)).json() == {"seat": "A1"}
    assert (LOG[0], LOG[1:]) == ("take A1", [*[LOG[1]] * 3, "release A1"])


@pytest.mark.long
async def test_holds_follow_the_visitor_and_expire_without_background(process):
    async with visitor(flows := process(background=False, idle=2)) as client:
        first = await client.get("/book")
        await pick(client, first, "A1")
        await pick(client, first, "B2")
        await until(lambda: is_empty(flows))
    assert LOG == ["take A1", "release A1", "take B2", "release B2"]


@resumable
async def greeted():
    note("started")
    await receive("never")


async def test_a_key_starts_one_run_from_any_number_of_workers(process):
    one, two = process(), process()
    runs = await asyncio.gather(*((one, two)[n % 2].start(greeted, key="k", user=7) for n in range(6)))
    assert (len({run.id for run in runs}), LOG) == (1, ["started"])
    others = [await one.start(greeted, user=7), await one.start(greeted, user=7), await one.start(greeted, key="l")]
    assert {run.id for run in await two.runs(7)} == {run.id for run in (runs[0], *others[:2])}
    assert [await two.cancel(runs[0]), await one.cancel(runs[0]), len(await one.runs(7))] == [True, False, 2]


@pytest.mark.long
@pytest.mark.parametrize("store_url", ["sqlite"], indirect=True)
async def test_a_waiting_run_has_no_task_and_nothing_in_memory(process):
    async with (flows := process()).lifespan():
        await flows.start(waiter, {"name": "first"})
        await asyncio.sleep(0.1)
        gc.collect()
        tasks, others = len(asyncio.all_tasks()), sum(type(each) is Continuation for each in gc.get_objects())
        for number in range(20):
            await flows.start(waiter, {"name": f"e{number}"})
            await flows.start(sleeper, {"seconds": 3600})
        await until(lambda: len(asyncio.all_tasks()) <= tasks)
        gc.collect()
        assert sum(type(each) is Continuation for each in gc.get_objects()) <= others
