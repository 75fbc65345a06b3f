"""Faults that the engine's design rules out."""

import asyncio
import contextlib
import logging
import time
from functools import partial

import httpx2
import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, RedirectResponse

from effectful import resumable
from effectful.stores import MemoryStore
from effectful.testing import Driver
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    PageExpired,
    choose,
    commit,
    deadline,
    hold,
    receive,
    sleep,
    suspend,
)
from effectful.web._runs.background import polling

from .operating import DAY, logged, size_of, status_of, stored
from .workers import LOG, NEW, OLD, note, until


class Seats:
    """Transactional. What is committed is in `states`, and `seen` has every state that was ever committed."""

    def __init__(self):
        self.states, self.seen, self.failures = {}, set(), 0

    @contextlib.asynccontextmanager
    async def transaction(self):
        self.draft = dict(self.states)
        yield
        self.states = self.draft
        self.seen |= set(self.states.items())

    def take(self, seat):
        assert self.draft.get(seat, "free") == "free"
        self.draft[seat] = "held"

    def release(self, seat):
        if self.draft.get(seat) == "held":
            self.draft[seat] = "free"

    def hold(self, seat):
        return hold(partial(self.take, seat), partial(self.release, seat))


@resumable
async def sells_then_parks(seats):
    async with seats.hold("A1"):
        await choose("Pay")
        await commit()
        await receive("paid")
        seats.draft["A1"] = "sold"
    async with seats.hold("parking"):
        seats.failures -= 1
        if seats.failures >= 0:
            raise ConnectionError
        await choose("Done")


@pytest.mark.parametrize("failures", [1, 3, Limits().attempts])
async def test_a_paid_seat_stays_held_while_its_sale_is_rolled_back(failures):
    seats = Seats()
    seats.failures = failures
    async with Driver(around_step=seats.transaction, dependencies={"seats": seats}) as driver:
        tab = await driver.open(sells_then_parks)
        await tab.answer("Pay")
        with pytest.raises(ConnectionError):
            await driver.send("paid")
        assert seats.states == {"A1": "held"}
        with contextlib.suppress(ConnectionError):
            await driver.advance(DAY)
        assert await driver.flows.retry(tab.run)
    assert (seats.states, ("A1", "free") in seats.seen) == ({"A1": "sold", "parking": "held"}, False)


@resumable
async def hands_over(how, log):
    await choose("Pay")
    key = await commit()

    def page(url):
        log.append((key, url))
        return RedirectResponse("https://provider.example")

    await (receive("paid", page=page) if how == "receive" else suspend(page, method="GET"))
    return PlainTextResponse("back")


@pytest.mark.parametrize("how", ["receive", "suspend"])
async def test_a_retry_gives_the_provider_the_same_address(driver, log, how):
    tab = await driver.open(hands_over, {"how": how}, user="ann")
    with driver.crash(after_commit=True):
        await tab.answer("Pay")
    await driver.open((await driver.flows.runs("ann"))[0], user="ann")  # on another device, meanwhile
    await driver.advance(60)
    first, second = log
    assert first == second


@resumable
async def charges(provider, wait):
    await (sleep(1) if wait else choose("Pay"))
    if not wait:
        await commit()
    provider()
    return PlainTextResponse("paid")


@pytest.mark.parametrize("wait", [False, True], ids=["after a commit", "after a wait"])
async def test_a_step_that_kills_each_worker_gets_stuck(driver, log, caplog, wait):
    def provider():
        log.append("attempt")
        driver._bench.watch.doom = False

    driver.dependencies["provider"] = provider
    tab = await driver.open(charges, {"wait": wait})
    for attempt in range(Limits().attempts + (not wait)):  # a visitor's does not count
        with driver.crash(after_commit=True):
            await (driver.advance(DAY) if attempt or wait else tab.answer("Pay"))
    await driver.advance(100 * DAY)
    (run,) = await driver.flows.runs(state="stuck")
    assert (len(log), run.id, run.error.startswith("WorkerLost")) == (Limits().attempts + (not wait), tab.run, True)
    assert logged(caplog, logging.ERROR, "is stuck")
    driver.dependencies["provider"] = list
    assert await driver.flows.retry(run)
    assert (await tab.reload()).response.body == b"paid"


@resumable
async def blocks():
    await sleep(0.01)
    await commit()
    note("attempt")
    time.sleep(0.5)
    await sleep(0)
    note("finished")


async def test_a_step_that_blocks_its_loop_for_longer_than_its_claim_finishes():
    store, stop = MemoryStore(), []
    LOG.clear()

    async def worker():
        async with Flows(store, OLD, background=True, limits=Limits(claim=0.1)).lifespan():
            await until(lambda: stop)

    workers = asyncio.gather(*(asyncio.to_thread(asyncio.run, worker()) for _ in range(2)))
    try:
        await Flows(store, OLD, background=True).start(blocks)
        await until(lambda: "finished" in LOG)
    finally:
        stop.append(True)
        await workers
    assert LOG.count("finished") == 1


@resumable
async def pays(log):
    try:
        await choose("Pay")
        await receive(f"paid:{await commit()}")
    finally:
        log.append("left")


async def test_cancel_refuses_a_run_that_has_committed_since_it_was_read(driver, log, caplog):
    tab = await driver.open(pays, user="ann")
    (before,) = await driver.flows.runs("ann")
    await tab.answer("Pay")
    assert (await driver.flows.cancel(before), log) == (False, [])
    assert logged(caplog, logging.WARNING, "has committed since it was read")
    (after,) = await driver.flows.runs("ann")
    assert (after.committed, await driver.flows.cancel(after), log) == (True, True, ["left"])


@resumable
async def twice():
    note("started")
    await receive("first")
    note("woken")
    await receive("second")


async def test_a_key_gives_one_run_throughout_a_rotation(process):
    stages = [process(secrets) for secrets in ([OLD], [NEW, OLD], [OLD, NEW], [NEW])]
    ids = {(await flows.start(twice, key="k")).id for flows in stages[:3]}
    async with stages[2].lifespan():
        await stages[2].send("first")  # so it is written under the new secret
        await until(lambda: "woken" in LOG)
    ids.add((await stages[3].start(twice, key="k")).id)
    ids |= {(await flows.start(twice, key="l")).id for flows in (stages[1], stages[0])}
    assert (len(ids), LOG.count("started")) == (2, 2)


@resumable
async def greets():
    await choose("Hello")


async def test_a_user_can_start_once_the_secret_of_their_run_is_dropped():
    store = MemoryStore()
    for secrets in ([NEW, OLD], [NEW]):
        flows = Flows(store, secrets, user=lambda request: "ann")
        transport = httpx2.ASGITransport(Starlette(routes=[flows.route("/", greets, key=lambda: "k")]))
        async with flows.lifespan(), httpx2.AsyncClient(transport=transport, base_url="http://shop") as client:
            assert (await client.get("/", follow_redirects=True)).status_code == 200
            assert len(await flows.runs("ann")) == 1


GATES = {}


@resumable
async def may_hang(number):
    await receive("go")
    if number == 0:
        await GATES["open"].wait()
    note(number)


@pytest.mark.long
async def test_a_run_that_hangs_holds_up_no_other(process):
    GATES["open"] = asyncio.Event()
    async with (flows := process()).lifespan():
        for number in range(40):
            await flows.start(may_hang, {"number": number})
        await flows.send("go")
        try:
            await until(lambda: len(LOG) == 39)
        finally:
            GATES["open"].set()
    assert (len(LOG), LOG[-1]) == (40, "0")


@resumable
async def ticks(log):
    while True:
        await sleep(60)
        log.append("tick")


async def test_a_loop_of_sleeps_goes_on_at_a_constant_size(log):
    async with Driver(limits=Limits(pages=20), dependencies={"log": log}) as driver:
        tab = await driver.open(ticks)
        await driver.advance(100 * 60)
        size = size_of(driver)
        await driver.advance(100 * 60)
        assert (len(log), size_of(driver), (await tab.reload()).type) == (200, size, "wait")


@resumable
async def eight_steps():
    await receive("go")
    for number in range(8):
        note(number)
        await GATES["open"].wait()
        await sleep(0)


async def test_shutdown_ends_the_current_step_and_another_worker_goes_on(process):
    GATES["open"] = asyncio.Event()
    async with (flows := process()).lifespan():
        await flows.start(eight_steps)
        await flows.send("go")
        await until(lambda: LOG)
        asyncio.get_running_loop().call_soon(GATES["open"].set)
    assert LOG == ["0"]
    async with process().lifespan():
        await until(lambda: len(LOG) == 8)
    assert [*"01234567"] == LOG


@resumable
async def holds_at_once(first, log):
    async with hold(partial(log.append, "take"), partial(log.append, "release")):
        if first == "commit":
            await commit()
        with contextlib.suppress(DeadlinePassed), deadline(30 * DAY):
            while first == "sleeps":
                await sleep(600)
            await (choose("Go") if first == "page" else receive("never"))


@pytest.mark.parametrize("first", ["page", "wait", "sleeps"])
async def test_what_a_crawler_makes_a_run_hold_is_soon_released(driver, log, first):
    tab = await driver.open(holds_at_once, {"first": first})
    await driver.advance(Limits().unanswered - 1)
    assert log == ["take"]
    await driver.advance(1)
    assert log == ["take", "release"]
    with pytest.raises(PageExpired):
        await tab.reload()


async def test_but_not_if_code_started_the_run_or_it_has_committed(driver, log):
    await driver.open(holds_at_once, {"first": "commit"})
    await driver.flows.start(holds_at_once, {"first": "wait"})
    await driver.advance(29 * DAY)
    assert log == ["take", "take"]


class Swamped(MemoryStore):
    """Whoever looks through what has expired never gets to the end."""

    async def scan(self, *, expired):
        await asyncio.Event().wait()
        yield


@resumable
async def naps():
    await sleep(0.05)
    note("awake")


@resumable
async def slow_to_unwind():
    try:
        await receive("never")
    finally:
        await GATES["open"].wait()


async def test_no_amount_of_expiry_makes_a_timer_late(monkeypatch):
    monkeypatch.setattr(polling, "_AT_MOST", 10)
    LOG.clear()
    GATES["open"] = asyncio.Event()
    flows = Flows(Swamped(), OLD, background=True, sweep_every=None)
    for _ in range(12):  # more than a worker will have under way
        await flows.start(slow_to_unwind, limits=Limits(idle=0.001))
    async with flows.lifespan():
        await flows.start(naps)
        try:
            await until(lambda: LOG)
        finally:
            GATES["open"].set()


async def test_a_run_that_is_gone_leaves_nothing(driver):
    tab = await driver.open(pays)
    await tab.answer("Pay")
    await driver.advance(8 * DAY)
    assert (await status_of(driver, tab), await stored(driver)) == (None, [])
