"""A flow's own limits and key, apps with names, and finding, reading and erasing runs."""

import asyncio
import contextvars
from functools import partial

import pytest
from fastapi import Depends, FastAPI
from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.testing import Driver
from effectful.web import (
    FlowError,
    Flows,
    Limits,
    PageExpired,
    PageForbidden,
    Upload,
    ask,
    choose,
    commit,
    hold,
    receive,
    send,
    sleep,
    spawn,
)
from tests.support.web import visit
from tests.web.hosts import Host

from .operating import DAY, stored
from .workers import LOG, OLD, is_empty, note, until


@resumable
async def checkout(cart):
    await choose("Go", title="Basket")
    await choose("Pay", "Later", title="Pay")
    return PlainTextResponse(cart)


@resumable
async def other(cart):
    await choose("Go")


@pytest.fixture
async def driver(log):
    flows = Flows("memory://", background=True)
    flows.route("/checkout/{cart}", checkout, key=lambda cart: cart, limits=Limits(idle=3600, finished=60))
    flows.route("/other/{cart}", other, key=lambda cart: cart)
    async with Driver(flows, dependencies={"log": log}) as driver:
        yield driver


async def test_each_flow_and_each_start_can_have_its_own_limits(driver):
    await (await driver.open(checkout, {"cart": "a"}, user="ann")).answer("Go")
    await driver.flows.start(other, {"cart": "b"}, user="ann")
    long = await driver.flows.start(checkout, {"cart": "c"}, user="ann", limits=Limits(idle=365 * DAY))
    await (await driver.open(long, user="ann")).answer("Go")
    for seconds, left in [(3599, "abc"), (1, "bc"), (7 * DAY, "c")]:
        await driver.advance(seconds)
        assert "".join(sorted(run.key for run in await driver.flows.runs("ann"))) == left


async def test_a_finished_run_is_kept_for_its_own_time(driver):
    tab = await driver.open(checkout, {"cart": "a"})
    await tab.answer("Go")
    await tab.answer("Pay")
    await driver.advance(59)
    assert [run.state for run in await driver.flows.runs(key="a")] == ["finished"]
    await driver.advance(1)
    assert await stored(driver) == []


async def test_one_unfinished_run_has_a_key(driver):
    tab = await driver.open(checkout, {"cart": "7"}, user="ann")
    await tab.answer("Go")
    again = await driver.open(checkout, {"cart": "7"}, user="ann")
    assert (again.run, again.page.title) == (tab.run, "Pay")
    for user in ("eve", None):
        with pytest.raises(PageForbidden):
            await driver.open(checkout, {"cart": "7"}, user=user)
    assert (await driver.open(other, {"cart": "7"}, user="eve")).run != tab.run
    assert (await driver.flows.start(checkout, {"cart": "7"}, user="ann")).id == tab.run


async def test_a_finished_run_gives_its_key_up_and_cannot_then_be_reopened(driver):
    tab = await driver.open(checkout, {"cart": "7"}, user="ann")
    earlier = tab.fork()
    await tab.answer("Go")
    paying = tab.fork()
    await tab.answer("Pay")
    assert (await driver.open(checkout, {"cart": "7"}, user="ann")).run != tab.run
    assert [(await paying.answer("Later")).type, (await earlier.reload()).type] == ["final", "final"]


async def test_start_refuses_another_users_key(driver):
    await driver.flows.start(other, {"cart": "1"}, user="ann", key="k")
    for user in ("bob", None):
        with pytest.raises(PageForbidden):
            await driver.flows.start(other, {"cart": "1"}, user=user, key="k")


def test_a_key_takes_the_parameters_of_its_flow():
    with pytest.raises(TypeError, match=r"`basket`.*cart"):
        Flows("memory://").route("/{cart}", checkout, key=lambda basket: basket)


def current_cart():
    return "7"


@resumable
async def from_a_dependency(cart: str = Depends(current_cart)):
    await choose("Go", title="Basket")
    await choose("Pay", title="Pay")


def test_two_tabs_of_an_anonymous_browser_share_a_run_whose_key_is_a_dependency():
    flows = Flows("memory://")
    flows.add(app := FastAPI(lifespan=flows.lifespan), "/checkout", from_a_dependency, key=lambda cart: cart)
    with Host(app) as client:
        page = visit(client, "/checkout").choose("Go")
        assert (visit(client, "/checkout").url, visit(client.stranger(), "/checkout").status) == (page.url, 403)


@resumable
async def hears(who):
    note(who, await receive("news"))


async def test_apps_with_names_see_nothing_of_each_other(process):
    store = process()._engine.store
    apps = {name: Flows(store, OLD, background=True, name=name, sweep_every=0.05) for name in ("a", "b", None)}
    async with apps["a"].lifespan(), apps["b"].lifespan(), apps[None].lifespan():
        runs = {name: await flows.start(hears, {"who": name}, user="ann", key="k") for name, flows in apps.items()}
        for name, flows in apps.items():
            assert [run.id for run in await flows.runs("ann")] == [runs[name].id]
        assert (await apps["a"].cancel(runs["b"]), await apps[None].erase(runs["a"])) == (False, 0)
        for name, flows in apps.items():
            assert await flows.send("news", name)
        await until(lambda: len(LOG) == 3)
    assert sorted(LOG) == ["None None", "a a", "b b"]


@resumable
async def order(log):
    await choose("secret answer", title="Choose")
    await commit()
    await receive("paid:7", title="Paying")
    if "mended" not in log:
        raise ConnectionError("the till is down")
    return PlainTextResponse("served")


async def test_support_finds_a_run_reads_its_history_and_retries_it(driver, log):
    flows = driver.flows
    tab = await driver.open(await flows.start(order, {"log": []}, user="ann", key="order-7"), user="ann")
    await driver.open(other, {"cart": "x"}, user="ann")
    assert len(await flows.runs("ann")) == 2
    assert (await flows.runs(), await flows.runs(state="stuck")) == ([], [])
    for query in ({"key": "order-7"}, {"flow": order}, {"user": "ann", "flow": "order", "state": "waiting"}):
        assert [run.id for run in await flows.runs(**query)] == [tab.run]
    with pytest.raises(ValueError, match="stuck"):
        await flows.runs(state="broken")


async def test_a_stuck_run_says_why(driver, log):
    flows, tab = driver.flows, await driver.open(order)
    await tab.answer("secret answer")
    (run,) = await flows.runs(flow=order)
    assert (run.state, run.title, run.waiting_for, run.error) == ("waiting", "Paying", ("paid:7",), None)
    await flows.send("paid:7")
    with pytest.raises(ConnectionError):
        await driver.advance(DAY)
    (run,) = await flows.runs(state="stuck")
    assert run.error == "ConnectionError: the till is down"
    log.append("mended")
    assert await flows.retry(run)
    history = await flows.history(run)
    kinds = [("page", 1), ("commit", 1), ("wait", 1), ("failure", 10), ("event", 1), ("end", 1)]
    assert ([(each.kind, each.times) for each in history], history[-1].at) == (kinds, driver.now)
    assert "secret" not in repr(history)


@resumable
async def many_pages():
    while True:
        await choose("On")
        await sleep(0)


async def test_a_history_has_the_latest_entries_in_order(driver):
    tab = await driver.open(many_pages)
    for _ in range(200):
        await driver.advance(1)
        await tab.answer("On")
    times = [each.at for each in await driver.flows.history(tab.run)]
    assert (250 < len(times) < 270, times == sorted(times), times[-1]) == (True, True, driver.now)


class Proof(BaseModel):
    passport: Upload


@resumable
async def helper():
    await receive("never")


@resumable
async def personal(user):
    async with hold(partial(note, "take"), partial(note, "release")):
        await spawn(helper, detach=True)
        await send(f"about {user}", "private", id=1)
        note(await receive(f"for {user}"))
        await receive(f"later for {user}")


@resumable
async def brief():
    return PlainTextResponse("done")


async def test_after_erase_nothing_of_the_user_is_in_the_store(process):
    async with (flows := process()).lifespan():
        await flows.start(personal, {"user": "ann"}, user="ann", key="k")
        await flows.start(brief, user="ann")
        await flows.send("for ann", "private")
        await until(lambda: "private" in LOG)
        assert await flows.erase(user="ann") == 3
        await until(lambda: is_empty(flows))
    assert LOG == ["take", "private", "release"]


async def test_erase_leaves_others_their_runs_and_the_events_that_they_share(driver, log):
    for user in ("ann", "bob"):
        await driver.flows.start(personal, {"user": "all"}, user=user)
    await driver.send("for all", 1)
    assert await driver.flows.erase(user="ann") == 2
    assert (len(await driver.flows.runs("bob")), await driver.send("for all", 1)) == (1, False)
    assert (await driver.flows.erase((await driver.flows.runs("bob"))[0]), await stored(driver)) == (2, [])


@resumable
async def uploads(gate):
    await ask(Proof)
    await gate()
    await send("uploaded")
    await choose("Done")


async def test_a_step_that_runs_meanwhile_does_not_bring_it_back(driver):
    driver.dependencies["gate"] = lambda: asyncio.create_task(erase(), context=contextvars.Context())

    async def erase():
        assert await driver.flows.erase(user="ann") == 1

    tab = await driver.open(uploads, user="ann")
    with pytest.raises(PageExpired):
        await tab.answer({"passport": driver.upload("me.png", b"pixels" * 200_000)})
    assert await stored(driver) == []


async def test_erase_refuses_a_run_that_has_committed_since_it_was_read(driver):
    tab = await driver.open(order, user="ann")
    (run,) = await driver.flows.runs("ann")
    await tab.answer("secret answer")
    with pytest.raises(FlowError, match="committed since"):
        await driver.flows.erase(run)
    with pytest.raises(TypeError, match="either"):
        await driver.flows.erase()


@pytest.mark.parametrize("stranger", [False, True])
async def test_erase_finds_an_event_that_many_runs_of_the_user_have_had(driver, stranger):
    await driver.send("news", "private")
    for user in ["ann"] * 20 + ["bob"] * stranger:
        await driver.flows.start(hears, {"who": user}, user=user)
    assert (await driver.flows.erase(user="ann"), await driver.send("news", "private")) == (20, not stranger)
